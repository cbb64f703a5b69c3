"""The shapes that a JSON value can have. Each turns parsed JSON into Python values, and describes itself."""

import re
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from dataclasses import field as default
from functools import cached_property
from types import NoneType
from typing import Any

from ._failure import Failure
from ._fit import Fit, compare, total
from ._json import encode, key_text, parse
from ._pydantic import Adapter

Schema = dict[str, Any]
Memo = dict[tuple["Shape", int], Fit | None]
"""How each union fits each value, by the value's id. Without it, a recursive union takes exponential time."""

is_trusted = ContextVar("is_trusted", default=False)
"""Whether the JSON at hand travels only between the program's own functions. Only then are late fields restored."""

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

    def parts(self) -> Iterable["Shape"]:
        return ()

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        """How well `decode` would keep the value, or `None` if it would refuse it. This makes no dataclass."""
        return Fit()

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

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        try:
            decoded = self.decode(value)
        except Mismatch:
            return None
        if decoded is value:
            return Fit(typed=int(type(value) is not str))
        if type(value) is int and not isinstance(decoded, float) and self.accepted[0] is not int:
            return Fit()  # It is a `Decimal` or a `timedelta`, which neither yields to an `int` nor beats a `float`.
        return _fit_of(value, decoded)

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

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        return Fit(typed=1) if encode(value) in self.members else None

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

    def parts(self) -> Iterable[Shape]:
        return [self.inner]

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        return self.inner.fit(value, memo)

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

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        try:
            return _fit_of(value, self.decode(value))
        except Exception:  # A validator may raise anything at a value that is meant for another member.
            return None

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
    """A union. It reads the first member that fits, unless a later one fits better."""

    options: list[Shape]
    names: list[str]

    def json_types(self) -> Collection[type]:
        return {each for option in self.options for each in option.json_types()}

    @cached_property
    def _by_json_type(self) -> dict[type, list[Shape]]:
        return {each: [option for option in self.options if each in option.json_types()] for each in _JSON_TYPES}

    def options_for(self, value: object) -> list[Shape]:
        return self._by_json_type.get(type(value)) or self.options

    def parts(self) -> Iterable[Shape]:
        return self.options

    def fits(self, value: Any, memo: Memo) -> dict[Shape, Fit]:
        """The members that may read the value, in their order."""
        fits = ((option, option.fit(value, memo)) for option in self.options_for(value))
        return {option: fit for option, fit in fits if fit is not None}

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        key = self, id(value)
        if key not in memo:
            fits = self.fits(value, memo)
            memo[key] = fits[best_of(fits)] if fits else None
        return memo[key]

    @cached_property
    def _with_code(self) -> set[Shape]:
        return {option for option in self.options if runs_code(option, set())}

    def decode(self, value: Any) -> Any:
        options = self.options_for(value)
        if len(options) == 1:
            return options[0].decode(value)
        fits = self.fits(value, {})
        mismatches: dict[Shape, Mismatch] = {}
        while len(mismatches) < len(options):
            best = best_of(fits) if fits else None
            # A member that cannot fit is still tried in its turn if it runs constructors. Those may draw random
            # numbers, so runs that were recorded when each member was tried would not replay without them.
            option = next(
                each
                for each in options
                if each not in mismatches
                and (best is None or each is best or (each not in fits and each in self._with_code))
            )
            try:
                return option.decode(value)
            except Mismatch as mismatch:
                mismatches[option] = mismatch
                fits.pop(option, None)
        raise max((mismatches[option] for option in options), key=lambda mismatch: mismatch.path.count("/"))

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        return {"anyOf": [option.schema(outer) for option in self.options]}


def best_of(fits: dict[Shape, Fit]) -> Shape:
    best = next(iter(fits))
    for option, fit in fits.items():
        if fit.beats(fits[best]):
            best = option
    return best


def runs_code(shape: Shape, seen: set[Shape]) -> bool:
    """Whether reading it may run the user's code in a dataclass."""
    if shape in seen:
        return False
    seen.add(shape)
    return (isinstance(shape, Record) and shape.runs_code) or any(runs_code(part, seen) for part in shape.parts())


def _fit_of(value: object, decoded: object) -> Fit:
    try:
        return compare(value, parse(encode(decoded)))
    except Failure:  # It can be read but not written, as a secret can.
        return Fit(typed=1)


@dataclass(eq=False)
class Items(Shape):
    item: Shape
    collect: Callable[[list[Any]], object]

    def json_types(self) -> Collection[type]:
        return (list,)

    def parts(self) -> Iterable[Shape]:
        return [self.item]

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        if type(value) is not list:
            return None
        own = Fit()
        if self.collect in (set, frozenset):
            texts = list(map(encode, value))
            own = Fit(changed=len(texts) - len(set(texts)), widened=int(texts != sorted(texts)))
        return total([own, total(self.item.fit(item, memo) for item in value)])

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

    def parts(self) -> Iterable[Shape]:
        return self.items

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        if type(value) is not list or len(value) != len(self.items):
            return None
        return total(shape.fit(item, memo) for shape, item in zip(self.items, value, strict=True))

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

    def parts(self) -> Iterable[Shape]:
        return [self.key, self.value]

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        if type(value) is not dict:
            return None
        try:
            changed = sum(compare(key, key_text(self.decode_key(key))).changed for key in value)
        except ValueError:
            return None
        return total([Fit(changed=changed), total(self.value.fit(item, memo) for item in value.values())])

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
    """The fields with `init=False`, which are set once the object is made. Not all of them have a shape."""
    runs_code: bool = False
    """Whether making the object may do more than store its fields."""

    def json_types(self) -> Collection[type]:
        return (dict,)

    def parts(self) -> Iterable[Shape]:
        return self.fields.values()

    def fit(self, value: Any, memo: Memo) -> Fit | None:
        if type(value) is not dict or not self.required <= value.keys():
            return None
        known = [name for name in value if name in self.fields or name in self.late]
        filled = 0 if self.cls is None else len(self.fields.keys() - value.keys())
        own = Fit(dropped=len(value) - len(known), widened=filled, typed=len(known))
        return total([own, total(self.fields[name].fit(value[name], memo) for name in known if name not in self.late)])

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
        if self.late and is_trusted.get():
            self._restore_late(made, value)
        return made

    def _restore_late(self, made: object, value: dict[str, Any]) -> None:
        for name in self.late:
            if name in value and name in self.fields and not _already_has(made, name, value[name]):
                object.__setattr__(made, name, self.fields[name].decode_at(name, value[name]))

    def schema(self, outer: tuple[Shape, ...]) -> Schema:
        if self in outer:
            return {"type": "object"}
        properties = {
            name: shape.schema((*outer, self)) for name, shape in self.fields.items() if name not in self.late
        }
        return {"type": "object", "properties": properties, "required": sorted(self.required)}


def _already_has(made: object, name: str, value: object) -> bool:
    """What the constructor has computed is kept, since it may be richer than its hint says."""
    try:
        return encode(getattr(made, name)) == encode(value)
    except (AttributeError, Failure):
        return False
