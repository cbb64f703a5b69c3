"""From a type hint to the shape of its values."""

import math
import typing
from binascii import a2b_base64
from collections import abc
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, Flag
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NotRequired, Required, TypeVar, Union, get_args, get_origin
from uuid import UUID

from . import _hints, _pydantic
from ._decoders import Choice, Either, Items, Record, Refined, Row, Scalar, Schema, Shape, Table, Validated, is_trusted
from ._failure import Failure, invalid, restore
from ._json import Json, encode
from ._round_trip import write


class _Text(Shape):
    def decode(self, value: Any) -> Json:
        return Json(encode(value))

    def read(self, text: str) -> Json:
        return Json(text)


def _text(what: str, convert: abc.Callable[[str], object], safe_type: type | None, **keywords: str) -> Scalar:
    return Scalar(what, {"type": "string", **keywords}, (str,), convert, safe_type)


def _to_float(number: float) -> float:
    """Some languages write a large float as an integer, with only the digits that identify it."""
    converted = float(number)
    if math.isinf(converted) or (converted != number and Decimal(repr(converted)) != number):
        raise ValueError("it would be rounded")
    return converted


def _from_base64(text: str) -> bytes:
    return a2b_base64(text, strict_mode=True)


def _flags(cls: type[Flag]) -> Scalar:
    def convert(number: int) -> Flag:
        flags = cls(number)
        if not isinstance(flags, cls) or flags.value != number:
            raise ValueError("it has other bits")
        return flags

    return Scalar(f"a sum of the flags of `{cls.__name__}`", {"type": "integer"}, (int,), convert, cls)


ANYTHING = Shape()
TEXT = _Text()
NULL = Scalar("null", {"type": "null"}, (NoneType,), safe_type=NoneType)
STRING = Scalar("a string", {"type": "string"}, (str,), safe_type=str)
BOOLEAN = Scalar("true or false", {"type": "boolean"}, (bool,), safe_type=bool)

SIMPLE: dict[object, Shape] = {
    Any: ANYTHING,
    object: ANYTHING,
    Json: TEXT,
    None: NULL,
    NoneType: NULL,
    typing.NoReturn: NULL,
    typing.Never: NULL,
    str: STRING,
    bool: BOOLEAN,
    int: Scalar("an integer", {"type": "integer"}, (int,), safe_type=int),
    float: Scalar("a number that a `float` can hold", {"type": "number"}, (float, int), _to_float, float),
    timedelta: Scalar("a number of seconds", {"type": "number"}, (float, int), lambda value: timedelta(seconds=value)),
    # A JSON fraction has already been rounded to binary when it gets here.
    Decimal: Scalar('a decimal in quotes, such as "1.10"', {"type": "string"}, (str, int), Decimal, Decimal),
    datetime: _text("an RFC 3339 time", datetime.fromisoformat, datetime, format="date-time"),
    date: _text("a date such as 2030-01-31", date.fromisoformat, date, format="date"),
    time: _text("a time of day such as 09:30:00", time.fromisoformat, None),
    UUID: _text("a UUID", UUID, UUID, format="uuid"),
    bytes: _text("Base64 text", _from_base64, bytes, contentEncoding="base64"),
    Failure: Record(
        restore,
        {"kind": STRING, "message": STRING, "retryable": BOOLEAN, "details": ANYTHING, "stack": ANYTHING},
        {"kind", "message"},
    ),
}

_COLLECTIONS: dict[object, abc.Callable[[list[Any]], object]] = {
    list: list,
    abc.Sequence: list,
    abc.Collection: list,
    set: set,
    abc.Set: set,
    frozenset: frozenset,
    tuple: tuple,
}

_named: dict[tuple[object, str], Shape] = {}
"""Classes and aliases. Each is listed before its parts are read, since it may be one of them."""


def shape_of(hint: Any) -> Shape:
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin in SIMPLE:
        return SIMPLE[origin]
    if _pydantic.owns(hint):
        return _shape_of_validated(hint)
    if origin in (Union, UnionType):
        return Either([shape_of(option) for option in arguments], list(map(_hints.name_of, arguments)))
    if origin is Literal:
        return Choice(arguments)
    if origin in (Annotated, Required, NotRequired):
        keywords = {key: value for note in arguments[1:] if isinstance(note, dict) for key, value in note.items()}
        return Refined(shape_of(arguments[0]), keywords)
    if origin is tuple and arguments and arguments[-1] is not ...:
        return Row([shape_of(item) for item in arguments])
    if origin in _COLLECTIONS:
        return _shape_of_collection(arguments[0] if arguments else Any, _COLLECTIONS[origin])
    if origin in (dict, abc.Mapping):
        return _shape_of_table(*(arguments or (Any, Any)))
    if isinstance(origin, TypeVar):
        return ANYTHING
    return _named.get((origin, repr(arguments))) or _shape_of_named(origin, arguments)


def _shape_of_collection(item: Any, collect: abc.Callable[[list[Any]], object]) -> Shape:
    shape = shape_of(item)
    if collect in (set, frozenset) and not _is_hashable(shape):
        raise TypeError(f"a set cannot hold `{_hints.name_of(item)}`; use a list, or tuples or frozen dataclasses")
    return Items(shape, collect)


def _is_hashable(shape: Shape) -> bool:
    match shape.bare():
        case Items(collect=collect):
            return collect in (tuple, frozenset)
        case Record(cls=cls):
            return shape is SIMPLE[Failure] or (cls is not None and cls.__hash__ is not None)
        case Table():
            return False
    return True


def _shape_of_table(key: Any, value: Any) -> Shape:
    shape = shape_of(key)
    if not _can_be_key(shape):
        raise TypeError(
            f"JSON's keys are text, so `{_hints.name_of(key)}` cannot be one; use `str`, or a list of pairs"
        )
    return Table(shape, shape_of(value))


def _can_be_key(shape: Shape) -> bool:
    match shape.bare():
        case Either(options=options):
            return all(map(_can_be_key, options))
        case Validated(adapter=adapter):
            return not _hints.model_fields(adapter.hint) or adapter.hint.__pydantic_root_model__
    return not set(shape.json_types()) <= {list, dict}


def _shape_of_validated(hint: Any) -> Shape:
    if isinstance(hint, type):
        return Validated(_pydantic.adapter_of(hint))
    is_bytes = get_origin(hint) is Annotated and get_args(hint)[0] is bytes  # pydantic does not read those as Base64.
    return Validated(_pydantic.Adapter(hint), SIMPLE[bytes] if is_bytes else None)


def _shape_of_named(origin: Any, arguments: tuple[Any, ...]) -> Shape:
    key = (origin, repr(arguments))
    bindings = dict(zip(getattr(origin, "__parameters__", ()), arguments, strict=False))
    if isinstance(origin, typing.NewType):
        return shape_of(origin.__supertype__)
    if isinstance(origin, type) and issubclass(origin, Enum):
        return _flags(origin) if issubclass(origin, Flag) else Choice(origin)
    try:
        if _hints.is_alias(origin):
            _named[key] = alias = Refined(ANYTHING, {})
            alias.inner = shape_of(_hints.substitute(origin.__value__, bindings))
        elif _hints.is_named_tuple(origin):
            row = Row([], origin)
            _named[key] = Refined(row, {})
            hints = typing.get_type_hints(origin)
            row.items += (shape_of(_hints.substitute(hints.get(name, Any), bindings)) for name in origin._fields)
        elif _hints.is_record(origin):
            _named[key] = record = _empty_record(origin)
            add_fields(record, _hints.fields(origin), bindings)
        else:
            name = getattr(origin, "__name__", origin)
            raise TypeError(f"`{name}` cannot be read from JSON; use a dataclass, a TypedDict or a pydantic 2 model")
    except Exception:
        _named.pop(key, None)
        raise
    return _named[key]


def _empty_record(cls: Any) -> Record:
    if typing.is_typeddict(cls):
        return Record(cls)
    _hints.require_constructor(cls)
    return Record(cls, cls=cls, runs_code=_hints.runs_code(cls) or _hints.has_factories(cls))


def add_fields(record: Record, fields: abc.Iterable[_hints.Field], bindings: _hints.Bindings) -> Record:
    for name, hint, required, is_late in fields:
        if is_late:
            record.late.append(name)
            with suppress(TypeError):  # A field with no JSON form is left to the constructor.
                record.fields[name] = shape_of(_hints.substitute(hint, bindings))
            continue
        record.fields[name] = shape_of(_hints.substitute(hint, bindings))
        if required:
            record.required.add(name)
    return record


def decode(text: str, shape: Shape, what: str, *, trusted: bool = False) -> Any:
    """Reads JSON text, or fails with kind `invalid` and names `what` did not fit.

    Text is `trusted` if no client can have written it. Otherwise its fields with `init=False` are ignored.
    """
    token = is_trusted.set(trusted)
    try:
        return shape.read(text)
    except ValueError as error:
        raise invalid(f"cannot read {what}: {error}") from None
    finally:
        is_trusted.reset(token)


def schema(hint: object) -> Schema:
    """The JSON Schema of a type. `Annotated[int, {"minimum": 1}]` adds keywords to it."""
    return shape_of(hint).schema(())


def as_schema(form: object) -> Schema:
    return form if isinstance(form, dict) else schema(form)


declared: "list[Typed]" = []
"""The channels and attributes that were made while `is_loading`, for the build to check."""

is_loading = False


class Typed:
    """Learns the type in its brackets, as in `Channel[int]("in")`. A subclass must also be `Generic`."""

    _hint: Any = Any
    _known_shape: Shape | None = None
    _title: str
    """What messages call it."""

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "__orig_class__":  # `typing` sets this after `__init__`, and hides any error.
            (self._hint,) = get_args(value)
            if is_loading:
                declared.append(self)
            self._known_shape = shape_of(self._hint)

    @property
    def _shape(self) -> Shape:
        return self._known_shape or shape_of(self._hint)

    def _write(self, value: object, *, trusted: bool = False) -> str:
        return write(value, self._shape, self._title, trusted=trusted)
