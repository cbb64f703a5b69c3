"""Tells the host where workflow code waits. The host asks for that only in a replay for `reprise stack`."""

import sys
from functools import cache
from types import FrameType

from . import _host, _stack
from ._json import encode, parse
from ._sources import PROJECT


@cache
def _is_wanted() -> bool:
    """A state or handler has an instance to itself, so the answer never changes."""
    return bool(parse(_host.context.info()).get("locate"))


def locate(operation: int) -> None:
    """Reports the innermost line of the project's own code."""
    if not _host.in_workflow or not _is_wanted():
        return
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_code.co_filename.startswith(f"{PROJECT}/"):
            file = _stack.shown_as.get(PROJECT, "") + frame.f_code.co_filename.removeprefix(f"{PROJECT}/")
            _host.context.heartbeat(encode({"operation": operation, "location": f"{file}:{frame.f_lineno}"}))
            return
        frame = frame.f_back
