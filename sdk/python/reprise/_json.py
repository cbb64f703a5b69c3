"""Values as JSON text. Writing follows the value; reading follows a type hint, in `_shapes`."""

import dataclasses
import json
import math
import re
from binascii import b2a_base64
from collections.abc import Coroutine, Mapping, Sequence, Set
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

from . import _pydantic
from ._failure import Failure, invalid


@dataclasses.dataclass(frozen=True, slots=True)
class Json:
    """Any value, as its text. As a whole input or output it is never parsed, so even `1.10` stays as it is."""

    text: str


_SURROGATE_PAIR = re.compile("[\ud800-\udbff][\udc00-\udfff]")
_CONVERTED_KEY = re.compile(r'"(?:-?\d[\d.e+-]*|true|false|null)":')
"""A key that may not have been a string, and so may have become the same text as another."""


def fields_of(instance: Any) -> dict[str, object]:
    """Of a dataclass. A field with `init=False` may not have been set yet."""
    names = [field.name for field in dataclasses.fields(instance) if field.init or hasattr(instance, field.name)]
    return {name: getattr(instance, name) for name in names}


def _plain(value: object) -> object:
    match value:
        case Json(text):
            return parse(text)
        case _ if _pydantic.owns(type(value)):
            return _pydantic.write(value)
        case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return fields_of(value)
        case Enum():
            return value.value
        case date() | time():
            return value.isoformat()
        case timedelta():
            return value.total_seconds()
        case Decimal() | UUID():
            return str(value)
        case bytes() | bytearray():
            return b2a_base64(value, newline=False).decode()
        case Set():
            return sorted(value, key=encode)  # A set's own order differs from build to build.
        case Mapping():
            return dict(value)
        case Sequence():
            return list(value)
        case Failure():
            return {key: getattr(value, key) for key in ("kind", "message", "retryable", "details", "stack")}
        case Coroutine():
            raise TypeError(f"it is a `{type(value).__name__}`; `await` it, or take a future's `.result()`")
    raise TypeError(f"`{type(value).__name__}` has no JSON form; use a dataclass")


_write = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_plain).encode
_read = json.JSONDecoder().raw_decode


def encode(value: object, what: str = "a value") -> str:
    if isinstance(value, Json):
        return value.text
    try:
        return _encode_quickly(value) or escape_surrogates(_write(_simplify(value, "", [])))
    except _Unwritable as error:
        raise invalid(f"{what} cannot be written as JSON: {error}") from None
    except RecursionError:
        raise invalid(f"{what} cannot be written as JSON: it is nested too deeply; flatten it") from None


def _encode_quickly(value: object) -> str | None:
    """Gives `None` if the value needs the slower walk, which converts keys and knows where a fault is."""
    try:
        text = str(value) if type(value) is int else _write(value)
        if not text.isascii():
            text.encode()
    except Exception:
        return None
    return None if type(value) is not str and _CONVERTED_KEY.search(text) else text


class _Unwritable(Exception):
    pass


def _simplify(value: object, path: str, outer: list[int]) -> object:
    """A copy that holds only JSON's own types. `outer` has the ids of the values that hold this one."""
    try:
        if value is None or isinstance(value, str | int | float):
            return _checked_scalar(value)
        if id(value) in outer:
            raise ValueError("it holds itself; refer to it by an id instead")
        outer = [*outer, id(value)]
        if isinstance(value, dict):
            return {key: _simplify(item, f"{path}/{key}", outer) for key, item in _with_text_keys(value).items()}
        if isinstance(value, list | tuple | Set):
            items = [_simplify(item, f"{path}/{position}", outer) for position, item in enumerate(value)]
            return sorted(items, key=encode) if isinstance(value, Set) else items
        return _simplify(_plain(value), path, outer)
    except (_Unwritable, RecursionError):
        raise
    except Exception as error:  # Properties and pydantic's serializers may raise anything.
        raise _Unwritable(f"{path}: {error}" if path else str(error)) from None


def _checked_scalar(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"JSON has no `{value}`; use `None` or a `Decimal`")
    if isinstance(value, str) and _SURROGATE_PAIR.search(value):
        raise ValueError("two surrogates in a row would arrive as one character; join them, or use `bytes`")
    if isinstance(value, int):
        int.__repr__(value)  # Python refuses more than 4300 digits, and says how to raise that limit.
    return value


def _with_text_keys(table: dict[object, object]) -> dict[str, object]:
    keys: dict[str, object] = {}
    for key in table:
        text = key_text(key)
        if text in keys:
            raise ValueError(f"the keys {keys[text]!r} and {key!r} would be the same text; give all keys one type")
        keys[text] = key
    return dict(zip(keys, table.values(), strict=True))


def key_text(key: object) -> str:
    """A key as JSON has it: a string as it is, and any other single value as its JSON."""
    if isinstance(key, str):
        _checked_scalar(key)
        return str.__str__(key)  # An enum's own `__str__` gives its name.
    if key is None or isinstance(key, int | float):
        return _write(_checked_scalar(key))
    plain = _plain(key)
    if isinstance(plain, list | dict):
        raise TypeError(f"a `{type(key).__name__}` cannot be a key; use a string, or a list of pairs")
    return key_text(plain)


def parse(text: str) -> Any:
    """Reads text that the host has checked."""
    return _read(text.lstrip())[0]


def escape_surrogates(text: str) -> str:
    """A Python string may hold half a surrogate pair, which UTF-8 cannot carry. JSON reads the escape back."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
