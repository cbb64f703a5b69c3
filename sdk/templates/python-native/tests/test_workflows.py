"""Run `reprise build` once, and then `.venv/bin/pytest`."""

from reprise.testing import Server
from workflows import greet, hello


def test_hello_returns_the_greeting(reprise_server: Server) -> None:
    reprise_server.mock(greet, lambda name: f"Hi, {name}.")
    assert reprise_server.client.run(hello, "Ada") == "Hi, Ada."
