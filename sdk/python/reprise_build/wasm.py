"""Replaces the memory image in a component that componentize-py has made."""

import re
from collections.abc import Iterator
from mmap import mmap

_HEADER_BYTES = 8
_PAGE_BYTES = 64 << 10
_CORE_MODULE = 1
"""A section of a component. The others are sections of a module."""
_MEMORY, _DATA, _DATA_COUNT = 5, 11, 12

_GAP = bytes(512)
"""A run of zeros that is worth ending a data segment for."""
_NOT_ZERO = re.compile(rb"[^\0]")


def with_memory(component: bytes, memory: mmap, size: int) -> bytes:
    """The first module defines the only memory, and holds all of its contents."""
    sections = list(_sections(memoryview(component)))
    first = next(position for position, (kind, _) in enumerate(sections) if kind == _CORE_MODULE)
    module = sections[first][1]
    segments = list(_segments(memory, size))
    replacements = {
        _MEMORY: b"\x01\x00" + _number(size // _PAGE_BYTES),  # One memory, with no maximum.
        _DATA_COUNT: _number(len(segments)),
        _DATA: b"".join([_number(len(segments)), *segments]),
    }
    inner = [(kind, memoryview(replacements.get(kind, content))) for kind, content in _sections(module)]
    if not {_MEMORY, _DATA} <= {kind for kind, _ in inner}:
        raise ValueError("the component's first module does not hold its memory")
    sections[first] = (_CORE_MODULE, memoryview(_join(module, inner)))
    return _join(memoryview(component), sections)


def _segments(memory: mmap, size: int) -> Iterator[bytes]:
    end = 0
    while found := _NOT_ZERO.search(memory, end, size):
        start = found.start()
        gap = memory.find(_GAP, start, size)
        end = size if gap < 0 else gap
        # An active segment, whose address is `i32.const start`.
        yield b"\x00\x41" + _number(start, signed=True) + b"\x0b" + _number(end - start) + memory[start:end]


def _sections(binary: memoryview) -> Iterator[tuple[int, memoryview]]:
    position = _HEADER_BYTES
    while position < len(binary):
        kind, length, shift = binary[position], 0, 0
        while True:
            position += 1
            length |= (binary[position] & 0x7F) << shift
            shift += 7
            if binary[position] < 0x80:
                break
        yield kind, binary[position + 1 : position + 1 + length]
        position += 1 + length


def _join(original: memoryview, sections: list[tuple[int, memoryview]]) -> bytes:
    pieces: list[bytes | memoryview] = [original[:_HEADER_BYTES]]
    for kind, content in sections:
        pieces += [bytes([kind]), _number(len(content)), content]
    return b"".join(pieces)


def _number(value: int, *, signed: bool = False) -> bytes:
    """LEB128, for a value that is not negative."""
    encoded = bytearray()
    while value >= (0x40 if signed else 0x80):
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])
