"""Writes a value for a reader with a known hint, and refuses it if it would arrive changed.

The check makes no dataclass, because a constructor may have side effects, such as drawing a random number. Only scalars
and pydantic's types are read back. What does not fit at all is left for the reader to refuse.
"""

import dataclasses
import random
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from enum import Enum, auto
from typing import Any

from . import _hints, _pydantic
from ._decoders import (
    Choice,
    Either,
    Items,
    Mismatch,
    Record,
    Refined,
    Row,
    Scalar,
    Shape,
    Table,
    Validated,
    best_of,
    is_trusted,
    runs_code,
)
from ._difference import Difference, difference, rule_of
from ._failure import Failure, invalid
from ._fit import compare
from ._json import Json, encode, fields_of, key_text, parse

_PLAIN = (str, int, float, bool, list, dict)
_CONVERT = "convert the value, or change the hint"
_NAME_THE_CLASS = "name the value's own class in the hint, or convert the value"
_TELL_APART = (
    "JSON cannot tell these members of the union apart, so use one type, "
    'or classes that each have a field such as `kind: Literal["card"]`'
)
_UNREADABLE: Any = object()

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60


class _Mode(Enum):
    """Which changes of class are allowed. None of them may lose data."""

    LENIENT = auto()
    """Any, since the hint leaves no doubt about what arrives."""
    UNION = auto()
    """A dataclass may not become an unrelated one."""
    STRICT = auto()
    """Only plain JSON may become a richer type."""


class _Changed(Exception):
    def __init__(self, change: str, remedy: str, path: str = "") -> None:
        self.change = change
        self.remedy = remedy
        self.path = path


def _changed(found: Difference, remedy: str) -> _Changed:
    return _Changed(f"{_show(found.sent)} would arrive as {_show(found.arrived)}", remedy, found.path)


def _changed_class(value: object, cls: Any) -> _Changed:
    return _Changed(f"{_show(value)} would arrive as a `{cls.__name__}`", _NAME_THE_CLASS)


def _show(value: object) -> str:
    """The fields of an object may hold secrets, so only its class is named."""
    name = f"`{type(value).__name__}`"
    has_parts = isinstance(value, Mapping | list | tuple | Set) or _is_object(value)
    return f"a {name}" if has_parts else f"the {name} {_brief.repr(value)}"


def _is_object(value: object) -> bool:
    return hasattr(type(value), "__dataclass_fields__") or bool(_hints.model_fields(type(value)))


def write(value: object, shape: Shape, what: str, *, trusted: bool = False) -> str:
    """Gives JSON text, or fails with kind `invalid` and names `what` would change. `trusted` is as for the reader."""
    text = encode(value, what)
    token = is_trusted.set(trusted)
    try:
        _check(shape, value, _Mode.LENIENT)
    except _Changed as changed:
        place = f"{changed.path}: " if changed.path else ""
        raise invalid(f"cannot write {what}: {place}{changed.change}; {changed.remedy}") from None
    except RecursionError:
        raise invalid(f"cannot write {what}: it is nested too deeply; flatten it") from None
    except Exception as error:  # This too must be final, since a step has acted by now.
        raise invalid(f"cannot write {what}: it cannot be compared with its copy ({error!r})") from error
    finally:
        is_trusted.reset(token)
    return text


def _check(shape: Shape, value: object, mode: _Mode) -> None:
    if type(value) is not shape.safe_type and not isinstance(value, Json) and (check := _CHECKS.get(type(shape))):
        check(shape, value, mode)


def _check_parts(parts: Iterable[tuple[object, Shape, object]], mode: _Mode) -> None:
    for key, shape, value in parts:
        try:
            _check(shape, value, mode)
        except _Changed as changed:
            changed.path = f"/{key}{changed.path}"
            raise


def _read_back(shape: Shape, value: object) -> Any:
    try:
        return shape.read(encode(value))
    except Exception:  # A validator may raise anything, and will do so again for the reader.
        return _UNREADABLE


def _check_leaf(shape: Shape, value: object, mode: _Mode) -> None:
    arrived = _read_back(shape, value)
    if arrived is _UNREADABLE or not (found := difference(value, arrived)):
        return
    is_plain = type(value) in _PLAIN
    if type(value) is type(arrived):
        is_kept = False
    elif value == arrived or (is_plain and mode is not _Mode.STRICT):
        is_kept = True
    elif mode is _Mode.STRICT and (not is_plain or isinstance(arrived, bytes)):
        is_kept = False
    else:
        is_kept = not compare(parse(encode(value)), parse(encode(arrived))).changed
    if not is_kept:
        raise _changed(found, _CONVERT)


def _check_refined(shape: Refined, value: object, mode: _Mode) -> None:
    _check(shape.inner, value, mode)


def _check_items(shape: Items, value: object, mode: _Mode) -> None:
    if isinstance(value, str | bytes) or not isinstance(value, Sequence | Set):
        return
    if mode is _Mode.STRICT and type(value) is not shape.collect:
        raise _changed_class(value, shape.collect)
    if type(shape.item) is not Shape and set(map(type, value)) != {shape.item.safe_type}:
        _check_parts(((position, shape.item, item) for position, item in enumerate(value)), mode)


def _check_row(shape: Row, value: object, mode: _Mode) -> None:
    if isinstance(value, str | bytes) or not isinstance(value, Sequence | Set) or len(value) != len(shape.items):
        return
    if mode is _Mode.STRICT and type(value) is not shape.cls:
        raise _changed_class(value, shape.cls)
    if isinstance(value, Sequence):
        _check_parts(zip(range(len(value)), shape.items, value, strict=True), mode)


def _members(value: object) -> Mapping[Any, object]:
    if isinstance(value, Mapping):
        return value
    return fields_of(value) if hasattr(type(value), "__dataclass_fields__") else {}


def _check_table(shape: Table, value: object, mode: _Mode) -> None:
    if mode is _Mode.STRICT and _is_object(value):
        raise _changed_class(value, dict)
    members = _members(value)
    if type(shape.key) is not Shape:
        for key in members:
            if type(key) is not shape.key.safe_type:
                _check_key(shape, key, mode)
    if type(shape.value) is not Shape:
        _check_parts(((key, shape.value, item) for key, item in members.items()), mode)


def _check_key(shape: Table, key: object, mode: _Mode) -> None:
    text = key_text(key)
    with suppress(ValueError):
        arrived = shape.decode_key(text)
        found = difference(key, arrived, path=f"/{text}")
        if not found or (type(key) is not type(arrived) and key == arrived):
            return
        has_same_text = type(key) is not type(arrived) and not compare(text, key_text(arrived)).changed
        if mode is _Mode.STRICT or isinstance(shape.key.bare(), Either):
            is_kept = has_same_text and type(key) is str and not isinstance(arrived, bytes | int | float | None)
        else:
            is_kept = has_same_text or isinstance(key, str)
        if not is_kept:
            raise _changed(found, "JSON's keys are text, so give all keys one type, and name that type in the hint")


def _check_record(shape: Record, value: object, mode: _Mode) -> None:
    if type(value) is not shape.cls and not isinstance(value, Failure):
        _check_other_class(shape, value, mode)
    elif shape.late and not is_trusted.get():
        _check_late(value)
    members = _members(value)
    _check_parts(((name, field, members[name]) for name, field in shape.fields.items() if name in members), mode)


def _check_other_class(shape: Record, value: object, mode: _Mode) -> None:
    is_object = _is_object(value)
    if not is_object and mode is not _Mode.STRICT:
        return
    names = _members(value) or parse(encode(value))
    drops_fields = any(name not in shape.fields and name not in shape.late for name in names)
    if is_object and mode is _Mode.UNION:
        is_confused = shape.cls is not None and not isinstance(value, shape.cls)
    else:
        is_confused = is_object and mode is _Mode.STRICT
    if drops_fields or is_confused:
        raise _changed_class(value, shape.make)


def _check_late(value: Any) -> None:
    """The reader will ignore these fields. What it has instead is known only if no code computes it."""
    if _hints.runs_code(type(value)):
        return
    for field in dataclasses.fields(value):
        if field.init or field.default_factory not in (dataclasses.MISSING, list, dict, set):
            continue
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        if getattr(value, field.name, default) != default:
            change = "it has `init=False`, so it would be reset, because a client may send this value too"
            raise _Changed(change, "remove `init=False`, or send the field by itself", f"/{field.name}")


def _check_either(shape: Either, value: object, mode: _Mode) -> None:
    if value is None:
        return
    options = shape.options_for(value if type(value) in _PLAIN else parse(encode(value)))
    if len(options) == 1:
        _check_member(options[0], value, mode)
        return
    parsed = parse(encode(value))
    fits = shape.fits(parsed, {})
    while fits:
        chosen = best_of(fits)
        del fits[chosen]
        try:
            _check_chosen(chosen, list(fits), value, mode)
            return
        except _Changed:
            if not fits or not _is_refused_by_constructor(chosen, parsed):
                raise


def _check_member(member: Shape, value: object, mode: _Mode) -> None:
    """In a union, bytes may not arrive as text."""
    _check(member, value, _Mode.STRICT if type(value) is bytes else mode)


def _check_chosen(chosen: Shape, others: list[Shape], value: object, mode: _Mode) -> None:
    """A value may change its class only if it does not belong to another member."""
    if not others or mode is _Mode.STRICT:
        _check_member(chosen, value, mode)
        return
    changed = _strict_change(chosen, value)
    if changed is None:
        return
    for other in others:
        if _kinship(other, value) > _kinship(chosen, value) or _strict_change(other, value) is None:
            changed.remedy = _TELL_APART
            raise changed
    _check_member(chosen, value, _Mode.UNION)


def _strict_change(shape: Shape, value: object) -> _Changed | None:
    try:
        _check(shape, value, _Mode.STRICT)
    except _Changed as changed:
        return changed
    return None


def _kinship(member: Shape, value: object) -> int:
    """2 if the member is the value's own dataclass, and 1 if it is a base of that."""
    record = member.bare()
    if not isinstance(record, Record) or record.cls is None or not isinstance(value, record.cls):
        return 0
    return 2 if type(value) is record.cls else 1


def _is_refused_by_constructor(member: Shape, parsed: object) -> bool:
    """Then the reader goes on to the next member. This runs user code, but only to avoid a refusal."""
    if not runs_code(member, set()):
        return False
    state = random.getstate()
    try:
        member.decode(parsed)
    except Mismatch:
        return True
    finally:
        random.setstate(state)
    return False


def _check_validated(shape: Validated, value: object, mode: _Mode) -> None:
    hint = shape.adapter.hint
    if _pydantic.converts(hint):
        return
    arrived = _read_back(shape, value)
    if arrived is _UNREADABLE:
        return
    if mode is _Mode.STRICT and type(value) is dict and (fit := shape.fit(parse(encode(value)), {})) and fit.dropped:
        raise _changed_class(value, type(arrived))
    try:
        found = difference(value, arrived, rule_of(hint))
    except (Failure, NameError, TypeError, ValueError):  # It holds a type that only pydantic understands.
        return
    if found and _is_object(found.sent):
        raise _changed(found, f"{_NAME_THE_CLASS}; in a union, give each model a `Literal` field of its own")
    if found:
        raise _changed(found, "give the field one type, and validators and serializers that leave a valid value alone")


_CHECKS: dict[type[Shape], Callable[[Any, object, _Mode], None]] = {
    Scalar: _check_leaf,
    Choice: _check_leaf,
    Refined: _check_refined,
    Items: _check_items,
    Row: _check_row,
    Table: _check_table,
    Record: _check_record,
    Either: _check_either,
    Validated: _check_validated,
}
