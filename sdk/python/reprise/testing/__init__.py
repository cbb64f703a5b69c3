"""Tests of workflows on the real engine, with time skipping. As a pytest plugin, it adds `reprise_server`."""

from importlib.util import find_spec

from ._server import Server, ServerError

__all__ = ["Server", "ServerError"]

if find_spec("pytest"):  # `Server` also works with `unittest`.
    from ._plugin import pytest_configure as pytest_configure
    from ._plugin import reprise_server as reprise_server
