"""A failure's code, its causes and a group's members. They travel as the last line of its stack."""

import json
from typing import Any

MARK = "related errors: "

_MAX_ERRORS = 32
_MAX_TEXT_LENGTH = 1000
_MAX_LINE_BYTES = 12 << 10
_MAX_TRACE_BYTES = 12 << 10
"""With the line, this stays below the 32 KiB of a stack that the host keeps."""

Fields = dict[str, Any]


class Budget:
    """Bounds what is said of the errors around one failure."""

    def __init__(self) -> None:
        self._errors = _MAX_ERRORS
        self._bytes = _MAX_LINE_BYTES

    def admit(self, fields: Fields) -> bool:
        self._errors -= 1
        self._bytes -= len(json.dumps(fields))
        return self._errors >= 0 and self._bytes >= 0


def shorten(text: str) -> str:
    return text if len(text) <= _MAX_TEXT_LENGTH else f"{text[:_MAX_TEXT_LENGTH]}…"


def attach(stack: str, related: Fields) -> str:
    if not related:
        return stack
    trace = split(stack)[0].encode()
    if len(trace) > _MAX_TRACE_BYTES:
        trace = "…".encode() + trace[-_MAX_TRACE_BYTES:]
    return f"{trace.decode(errors='ignore')}\n{MARK}{json.dumps(related)}"


def split(stack: str) -> tuple[str, Fields]:
    """The trace, and what its last line says."""
    trace, _, line = stack.rpartition("\n")
    if not line.startswith(MARK + "{"):
        return stack, {}
    try:
        return trace, json.loads(line.removeprefix(MARK))
    except (ValueError, RecursionError):
        return stack, {}
