"""Tells whether a call stands right after `await`, so that one function can serve plain and `async` workflow code."""

import sys
from opcode import opmap

_AWAIT, _CACHE = opmap["GET_AWAITABLE"], opmap["CACHE"]
_INSTRUCTION_BYTES = 2


def is_awaited(depth: int) -> bool:
    """Whether the next instruction awaits, in the frame that is `depth` calls above the caller's."""
    frame = sys._getframe(depth + 1)
    code = frame.f_code.co_code
    position = frame.f_lasti + _INSTRUCTION_BYTES
    while code[position] == _CACHE:
        position += _INSTRUCTION_BYTES
    return code[position] == _AWAIT
