"""Paths that lead into a value. In `CONFIG["db"].url`, the path is `("db", "url")`."""

import ast
from enum import Enum, auto


class Wildcard(Enum):
    ANY = auto()
    """One key or attribute, which is not known."""
    DEEP = auto()
    """The value itself, and all that is inside it. It ends a path."""

    __hash__ = object.__hash__  # That of an enum is written in Python, and searches for aliases hash many paths.


ANY = Wildcard.ANY
DEEP = Wildcard.DEEP

Key = str | Wildcard
Path = tuple[Key, ...]

_MAX_LENGTH = 4
"""A value may hold itself, so paths would otherwise grow without end."""


def key_of(index: ast.expr | None) -> Key:
    return index.value if isinstance(index, ast.Constant) and isinstance(index.value, str) else ANY


def may_be_same(first: Key, second: Key) -> bool:
    return first == second or isinstance(first, Wildcard) or isinstance(second, Wildcard)


def join(first: Path, second: Path) -> Path:
    path = first + second
    if DEEP in path:
        path = path[: path.index(DEEP) + 1]
    return path if len(path) <= _MAX_LENGTH else (*path[: _MAX_LENGTH - 1], DEEP)


def rest_after(prefix: Path, path: Path) -> Path | None:
    """What is left of a path after the prefix, or `None` if it cannot begin with that."""
    for position, key in enumerate(prefix):
        if key is DEEP or path[position : position + 1] == (DEEP,):
            return (DEEP,)
        if position == len(path) or not may_be_same(key, path[position]):
            return None
    return path[len(prefix) :]
