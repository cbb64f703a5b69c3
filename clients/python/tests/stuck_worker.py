"""For tests/suite/python.rs: a worker with a short lease, whose step never ends and never heartbeats."""

import threading

from reprise_client import work

work("q", {"job": lambda _input, _task: threading.Event().wait()}, lease=3)
