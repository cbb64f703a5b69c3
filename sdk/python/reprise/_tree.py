"""JSON as a tree whose numbers keep their text, for data that graphs and pipelines pass on without reading it."""

import json
import re
from collections.abc import Callable
from typing import Any

from ._decoders import Schema, Shape
from ._json import Json, escape_surrogates

Tree = Any
"""A `dict`, `list`, `str`, `bool`, `None` or `Number`. Two trees are `==` if they are the same value."""

Path = tuple[str, ...]


class Number:
    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Number) and (self.text == other.text or self.canonical() == other.canonical())

    def __hash__(self) -> int:
        return hash(self.canonical())

    def canonical(self) -> str:
        """The same text for `100`, `100.0` and `1e2`."""
        mantissa, _, exponent = self.text.lower().partition("e")
        whole, _, fraction = mantissa.removeprefix("-").partition(".")
        digits = (whole + fraction).lstrip("0")
        significant = digits.rstrip("0")
        if not significant:
            return "0"
        sign = "-" if mantissa.startswith("-") else ""
        return f"{sign}{significant}e{int(exponent or 0) - len(fraction) + len(digits) - len(significant)}"


_read = json.JSONDecoder(parse_float=Number, parse_int=Number).decode

_MARK = "\0"
_MARKED_NUMBER = re.compile(r'"\\u0000([-+.0-9eE]+)"')


def load(text: str) -> Tree:
    return _read(text)


def dump(tree: Tree) -> Json:
    return Json(escape_surrogates(_write(tree, lambda number: number.text, sort_keys=False)))


def canonical(tree: Tree) -> str:
    """The same text for all trees that are equal."""
    return _write(tree, Number.canonical, sort_keys=True)


def _write(tree: Tree, spell: Callable[[Number], str], *, sort_keys: bool) -> str:
    """The fast encoder cannot write a number from text, so it writes a marked string, which then loses its quotes."""
    numbers = 0

    def mark(number: Number) -> str:
        nonlocal numbers
        numbers += 1
        return _MARK + spell(number)

    marked = json.dumps(tree, ensure_ascii=False, separators=(",", ":"), sort_keys=sort_keys, default=mark)
    pieces = _MARKED_NUMBER.split(marked)
    if len(pieces) == 2 * numbers + 1:
        return "".join(pieces)

    # One of the tree's own strings looks like a marked number, so each part is written by itself.
    if isinstance(tree, list):
        return "[" + ",".join(_write(item, spell, sort_keys=sort_keys) for item in tree) + "]"
    if isinstance(tree, dict):
        keys = sorted(tree) if sort_keys else tree
        fields = (f"{json.dumps(key)}:{_write(tree[key], spell, sort_keys=sort_keys)}" for key in keys)
        return "{" + ",".join(fields) + "}"
    return marked


def pointer(path: Path) -> str:
    return "".join(f"/{key}" for key in path)


class Verbatim(Shape):
    """Checks a whole input as another shape would, and gives its text."""

    def __init__(self, inner: Shape) -> None:
        self._inner = inner

    def decode(self, value: Any) -> Any:
        return self._inner.decode(value)

    def read(self, text: str) -> Json:
        self._inner.read(text)
        return Json(text)

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return self._inner.schema(outer)
