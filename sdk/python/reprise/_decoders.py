"""The shapes that a JSON value can have. Each turns parsed JSON into Python values, and describes itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from dataclasses import field as default
from typing import Any

from ._json import encode, parse
from ._pydantic import Adapter

Schema = dict[str, Any]

_MAX_FAULTS = 10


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
    convert: Callable[[Any], Any] | None = None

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
    """The first that fits."""

    options: list[Shape]

    def decode(self, value: Any) -> Any:
        mismatches = []
        for option in self.options:
            try:
                return option.decode(value)
            except Mismatch as mismatch:
                mismatches.append(mismatch)
        raise max(mismatches, key=lambda mismatch: mismatch.path.count("/"))

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"anyOf": [option.schema(outer) for option in self.options]}


@dataclass(eq=False)
class Items(Shape):
    item: Shape
    collect: Callable[[list[Any]], object]

    def decode(self, value: Any) -> Any:
        if type(value) is not list:
            raise expected("a list", value)
        return self.collect([self.item.decode_at(position, item) for position, item in enumerate(value)])

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"type": "array", "items": self.item.schema(outer)}


@dataclass(eq=False)
class Row(Shape):
    """A tuple of a fixed length."""

    items: list[Shape]
    collect: Callable[[list[Any]], object]

    def decode(self, value: Any) -> Any:
        if type(value) is not list or len(value) != len(self.items):
            raise expected(f"a list of {len(self.items)} items", value)
        return self.collect([item.decode_at(position, value[position]) for position, item in enumerate(self.items)])

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        items = [item.schema(outer) for item in self.items]
        return {"type": "array", "prefixItems": items, "minItems": len(items), "maxItems": len(items)}


@dataclass(eq=False)
class Table(Shape):
    """A `dict`."""

    key: Shape
    value: Shape

    def decode(self, value: Any) -> Any:
        if type(value) is not dict:
            raise expected("an object", value)
        return {self.decode_key(key): self.value.decode_at(key, item) for key, item in value.items()}

    def decode_key(self, key: str) -> Any:
        try:
            return self.key.decode_at(key, key)
        except Mismatch:
            if not key.removeprefix("-").isdecimal():
                raise
            return self.key.decode_at(key, int(key))

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"type": "object", "additionalProperties": self.value.schema(outer)}


@dataclass(eq=False)
class Record(Shape):
    """An object with named fields. Others are ignored, so that a type can lose a field while runs are open."""

    make: Callable[..., object]
    fields: dict[str, Shape] = default(default_factory=dict)
    required: set[str] = default(default_factory=set)

    def decode(self, value: Any) -> Any:
        if type(value) is not dict:
            raise expected("an object", value)
        arguments = {}
        for name, shape in self.fields.items():
            if name in value:
                arguments[name] = shape.decode_at(name, value[name])
            elif name in self.required:
                raise Mismatch(f"the field `{name}` is missing")
        try:
            return self.make(**arguments)
        except ValueError as error:  # from `__post_init__`
            raise Mismatch(str(error)) from None

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        if self in outer:
            return {"type": "object"}
        properties = {name: shape.schema((*outer, self)) for name, shape in self.fields.items()}
        return {"type": "object", "properties": properties, "required": sorted(self.required)}
