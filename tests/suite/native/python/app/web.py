"""No workflow needs this module, so neither the build nor the step process may load it."""

from cases.steps import shapes
from reprise.client import Client

raise SystemExit(Client("http://127.0.0.1:1", retry_for=0).run(shapes, "Ada"))
