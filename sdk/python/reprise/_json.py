"""Values as JSON text. Writing follows the value; reading follows a type hint, in `_shapes`."""

import dataclasses
import json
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


def _plain(value: object) -> object:
    match value:
        case Json(text):
            return parse(text)
        case _ if _pydantic.owns(type(value)):
            return _pydantic.write(value)
        case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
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


def encode(value: object) -> str:
    if isinstance(value, Json):
        return value.text
    try:
        text = str(value) if type(value) is int else _write(value)
    except (TypeError, ValueError) as error:
        raise invalid(f"a value cannot be written as JSON: {error}") from None
    return escape_surrogates(text)


def parse(text: str) -> Any:
    """Reads text that the host has checked."""
    return _read(text.lstrip())[0]


def escape_surrogates(text: str) -> str:
    """A Python string may hold half a surrogate pair, which UTF-8 cannot carry. JSON reads the escape back."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()
