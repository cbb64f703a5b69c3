"""The shapes that a JSON value can have. Each turns parsed JSON into Python values, and describes itself."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from dataclasses import field as default
from functools import cached_property
from types import NoneType
from typing import Any

from ._failure import Failure
from ._fit import EXACT, Misfit, misfit
from ._json import encode, parse
from ._pydantic import Adapter

Schema = dict[str, Any]

_MAX_FAULTS = 10
_JSON_TYPES = (NoneType, bool, int, float, str, list, dict)
_NOT_TEXT = re.compile(r"true|false|null|-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?")


class Mismatch(ValueError):
    """A value does not have its shape. `path` is a JSON pointer to it."""

    path = ""

    def __str__(self) -> str:
        return f"{self.path}: {self.args[0]}" if self.path else str(self.args[0])


def expected(what: str, value: object) -> Mismatch:
    found = "an object" if isinstance(value, dict) else "a list" if isinstance(value, list) else repr(value)[:60]
    return Mismatch(f"expected {what}, found {found}")


class Shape:
    """Any value, left as it was parsed."""

    safe_type: type | None = None
    """Every value of exactly this type comes back unchanged, so it needs no check."""

    def json_types(self) -> Collection[type]:
        """The types of the parsed values that it may accept."""
        return _JSON_TYPES

    def bare(self) -> "Shape":
        """This shape without the aliases and annotations around it."""
        return self

    def decode(self, value: Any) -> Any:
        return value

    def read(self, text: str) -> Any:
        """Decodes a whole input or output."""
        return self.decode(parse(text))

    def schema(self, outer: tuple["Shape", ...]) -> Schema:
        """JSON Schema. `outer` lists the shapes that hold this one, so that a recursive type ends."""
        return {}

    def decode_at(self, key: str | int, value: Any) -> Any:
        try:
            return self.decode(value)
        except Mismatch as mismatch:
            mismatch.path = f"/{key}{mismatch.path}"
            raise

    def accepts_null(self) -> bool:
        try:
            self.decode(None)
        except Mismatch:
            return False
        return True


@dataclass(eq=False)
class Scalar(Shape):
    what: str
    keywords: Schema
    accepted: tuple[type, ...]
    """It is written as the first."""
    convert: Callable[[Any], Any] | None = None
    safe_type: type | None = None

    def json_types(self) -> Collection[type]:
        return self.accepted

    def decode(self, value: Any) -> Any:
        if type(value) not in self.accepted:
            raise expected(self.what, value)
        try:
            return value if self.convert is None else self.convert(value)
        except (ValueError, TypeError, ArithmeticError):
            raise expected(self.what, value) from None

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return dict(self.keywords)


class Choice(Shape):
    """An enum or a `Literal`."""

    def __init__(self, members: Iterable[object]) -> None:
        self.members = {encode(member): member for member in members}

    def json_types(self) -> Collection[type]:
        return {type(parse(text)) for text in self.members}

    def decode(self, value: Any) -> Any:
        try:
            return self.members[encode(value)]
        except KeyError:
            raise expected(f"one of {', '.join(self.members)}", value) from None

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"enum": [parse(text) for text in self.members]}


@dataclass(eq=False)
class Refined(Shape):
    """A shape whose schema says more, as in `Annotated[int, {"minimum": 1}]`."""

    inner: Shape
    keywords: Schema

    def json_types(self) -> Collection[type]:
        return self.inner.json_types()

    def bare(self) -> Shape:
        return self.inner.bare()

    def decode(self, value: Any) -> Any:
        return self.inner.decode(value)

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {} if self in outer else self.inner.schema((*outer, self)) | self.keywords


@dataclass(eq=False)
class Validated(Shape):
    """A type that pydantic reads."""

    adapter: Adapter
    inner: Shape | None = None
    """Reads the value first, if this SDK writes it in another form than pydantic reads."""

    def decode(self, value: Any) -> Any:
        return self.read(encode(value))

    def read(self, text: str) -> Any:
        try:
            return self.adapter.read(text) if self.inner is None else self.adapter.check(self.inner.read(text))
        except Mismatch:
            raise
        except ValueError as error:
            raise _from_pydantic(error) from None

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return self.adapter.schema() if self.inner is None else self.inner.schema(outer)


def _from_pydantic(error: Any) -> Mismatch:
    faults = [("".join(f"/{key}" for key in fault["loc"]), fault["msg"]) for fault in error.errors()]
    (path, message), others = faults[0], faults[1:_MAX_FAULTS]
    mismatch = Mismatch(message + "".join(f"; {place}: {fault}" for place, fault in others))
    mismatch.path = path
    return mismatch


@dataclass(eq=False)
class Either(Shape):
    """A union. It reads the first member that fits exactly, or else the one that loses least."""

    options: list[Shape]
    names: list[str]

    def json_types(self) -> Collection[type]:
        return {each for option in self.options for each in option.json_types()}

    @cached_property
    def _by_json_type(self) -> dict[type, list[Shape]]:
        return {each: [option for option in self.options if each in option.json_types()] for each in _JSON_TYPES}

    def options_for(self, value: object) -> list[Shape]:
        return self._by_json_type.get(type(value)) or self.options

    def decode(self, value: Any) -> Any:
        return self.choose(value)[1]

    def choose(self, value: Any) -> tuple[Shape, Any]:
        """The member, and the value as it reads it."""
        options = self.options_for(value)
        mismatches = []
        fits: list[tuple[Misfit, Shape, Any]] = []
        for option in options:
            try:
                decoded = option.decode(value)
            except Mismatch as mismatch:
                mismatches.append(mismatch)
                continue
            except Exception:
                if fits:  # A constructor objects to a value that is meant for an earlier member.
                    continue
                raise
            is_only_fit = not fits and option is options[-1]
            loss = EXACT if is_only_fit else _misfit(value, decoded)
            if loss == EXACT:
                return option, decoded
            fits.append((loss, option, decoded))
        if not fits:
            raise max(mismatches, key=lambda mismatch: mismatch.path.count("/"))
        return min(fits, key=lambda fit: fit[0])[1:]

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"anyOf": [option.schema(outer) for option in self.options]}


def _misfit(value: object, decoded: object) -> Misfit:
    try:
        return EXACT if decoded is value else misfit(value, parse(encode(decoded)))
    except Failure:  # It can be read but not written, as a secret can.
        return EXACT


@dataclass(eq=False)
class Items(Shape):
    item: Shape
    collect: Callable[[list[Any]], object]

    def json_types(self) -> Collection[type]:
        return (list,)

    def decode(self, value: Any) -> Any:
        if type(value) is not list:
            raise expected("a list", value)
        items = [self.item.decode_at(position, item) for position, item in enumerate(value)]
        try:
            return self.collect(items)
        except TypeError as error:
            raise Mismatch(f"a set cannot hold these items ({error}); name their type in the hint") from None

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"type": "array", "items": self.item.schema(outer)}


@dataclass(eq=False)
class Row(Shape):
    """A tuple of a fixed length."""

    items: list[Shape]
    cls: Any = tuple

    def json_types(self) -> Collection[type]:
        return (list,)

    def decode(self, value: Any) -> Any:
        if type(value) is not list or len(value) != len(self.items):
            raise expected(f"a list of {len(self.items)} items", value)
        items = [item.decode_at(position, value[position]) for position, item in enumerate(self.items)]
        return tuple(items) if self.cls is tuple else self.cls._make(items)

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        items = [item.schema(outer) for item in self.items]
        return {"type": "array", "prefixItems": items, "minItems": len(items), "maxItems": len(items)}


@dataclass(eq=False)
class Table(Shape):
    """A `dict`."""

    key: Shape
    value: Shape

    def json_types(self) -> Collection[type]:
        return (dict,)

    def decode(self, value: Any) -> Any:
        if type(value) is not dict:
            raise expected("an object", value)
        table = {self.decode_key(key): self.value.decode_at(key, item) for key, item in value.items()}
        if len(table) < len(value):
            self._refuse_repeats(value)
        return table

    def _refuse_repeats(self, keys: Iterable[str]) -> None:
        texts: dict[object, str] = {}
        for key in keys:
            first = texts.setdefault(self.decode_key(key), key)
            if first != key:
                raise Mismatch(f"the keys {first!r} and {key!r} mean the same; remove one")

    def decode_key(self, key: str) -> Any:
        try:
            return self.key.decode_at(key, key)
        except Mismatch:
            if key.removeprefix("-").isdecimal():
                return self.key.decode_at(key, int(key))
            if _NOT_TEXT.fullmatch(key):
                return self.key.decode_at(key, parse(key))
            raise

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"type": "object", "additionalProperties": self.value.schema(outer)}


@dataclass(eq=False)
class Record(Shape):
    """An object with named fields. Others are ignored, so that a type can lose a field while runs are open."""

    make: Callable[..., object]
    fields: dict[str, Shape] = default(default_factory=dict)
    required: set[str] = default(default_factory=set)
    cls: type | None = None
    """The dataclass, if it is one."""
    late: list[str] = default(default_factory=list)
    """The fields with `init=False`, which are set once the object is made."""
    runs_code: bool = False
    """Whether making the object may do more than store its fields."""

    def json_types(self) -> Collection[type]:
        return (dict,)

    def decode(self, value: Any) -> Any:
        if type(value) is not dict:
            raise expected("an object", value)
        arguments = {}
        for name, shape in self.fields.items():
            if name in value and name not in self.late:
                arguments[name] = shape.decode_at(name, value[name])
            elif name in self.required:
                raise Mismatch(f"the field `{name}` is missing")
        try:
            made = self.make(**arguments)
        except ValueError as error:  # from `__post_init__`
            raise Mismatch(str(error)) from None
        for name in self.late:
            if name in value and not _already_has(made, name, value[name]):
                object.__setattr__(made, name, self.fields[name].decode_at(name, value[name]))
        return made

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        if self in outer:
            return {"type": "object"}
        properties = {name: shape.schema((*outer, self)) for name, shape in self.fields.items()}
        return {"type": "object", "properties": properties, "required": sorted(self.required)}


def _already_has(made: object, name: str, value: object) -> bool:
    """What the constructor has computed is kept, since it may be richer than its hint says."""
    try:
        return encode(getattr(made, name)) == encode(value)
    except (AttributeError, Failure):
        return False
