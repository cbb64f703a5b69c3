"""Writes a value for a reader with a known hint, and refuses it if it would arrive changed.

A part is read back only where that can go wrong: in a union whose members look alike, in a class whose constructor
runs code, and where a value is not of its hint's own type. What does not fit at all is left for the reader to refuse.
"""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

from . import _hints, _pydantic
from ._decoders import Choice, Either, Items, Record, Refined, Row, Scalar, Shape, Table, Validated
from ._difference import Difference, Rule, difference, rule_of
from ._failure import Failure, invalid
from ._json import Json, encode, fields_of, key_text, parse

_CONVERT = "convert the value, or change the hint"
_NAME_THE_CLASS = "name the value's own class in the hint, or convert the value"
_TELL_APART = (
    "JSON cannot tell these members of the union apart, so use one type, "
    'or classes that each have a field such as `kind: Literal["card"]`'
)
_UNREADABLE: Any = object()

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60


class _Changed(Exception):
    def __init__(self, found: Difference, remedy: str) -> None:
        self.path = found.path
        self.text = f"{_show(found.sent)} would arrive as {_show(found.arrived)}; {remedy}"


def _show(value: object) -> str:
    """The fields of an object may hold secrets, so only its class is named."""
    name = f"`{type(value).__name__}`"
    has_parts = isinstance(value, Mapping | list | tuple | Set) or _is_object(value)
    return f"a {name}" if has_parts else f"the {name} {_brief.repr(value)}"


def _is_object(value: object) -> bool:
    return hasattr(type(value), "__dataclass_fields__") or bool(_hints.model_fields(type(value)))


def write(value: object, shape: Shape, what: str) -> str:
    """Gives JSON text, or fails with kind `invalid` and names `what` would change."""
    text = encode(value, what)
    try:
        _check(shape, value)
    except _Changed as changed:
        place = f"{changed.path}: " if changed.path else ""
        raise invalid(f"cannot write {what}: {place}{changed.text}") from None
    except RecursionError:
        raise invalid(f"cannot write {what}: it is nested too deeply; flatten it") from None
    except Exception as error:  # This too must be final, since a step has acted by now.
        raise invalid(f"cannot write {what}: it cannot be compared with its copy ({error!r})") from error
    return text


def _check(shape: Shape, value: object) -> None:
    if type(value) is not shape.safe_type and not isinstance(value, Json) and (check := _CHECKS.get(type(shape))):
        check(shape, value)


def _check_parts(parts: Iterable[tuple[object, Shape, object]]) -> None:
    for key, shape, value in parts:
        try:
            _check(shape, value)
        except _Changed as changed:
            changed.path = f"/{key}{changed.path}"
            raise


def _read_back(shape: Shape, value: object) -> Any:
    try:
        return shape.read(encode(value))
    except Exception:  # A constructor may raise anything, and will do so again for the reader.
        return _UNREADABLE


def _check_leaf(shape: Shape, value: object) -> None:
    arrived = _read_back(shape, value)
    if arrived is not _UNREADABLE and (found := difference(value, arrived, Rule.WIDENING)):
        raise _Changed(found, _CONVERT)


def _check_refined(shape: Refined, value: object) -> None:
    _check(shape.inner, value)


def _check_items(shape: Items, value: object) -> None:
    if type(shape.item) is Shape or isinstance(value, str | bytes) or not isinstance(value, Sequence | Set):
        return
    if set(map(type, value)) != {shape.item.safe_type}:
        _check_parts((position, shape.item, item) for position, item in enumerate(value))


def _check_row(shape: Row, value: object) -> None:
    if isinstance(value, str | bytes) or not isinstance(value, Sequence) or len(value) != len(shape.items):
        return
    if shape.cls is not tuple and type(value) is not shape.cls and _hints.is_named_tuple(type(value)):
        _refuse_class(shape, value)
    _check_parts(zip(range(len(value)), shape.items, value, strict=True))


def _refuse_class(shape: Shape, value: object) -> None:
    arrived = _read_back(shape, value)
    if arrived is not _UNREADABLE:
        raise _Changed(Difference("", value, arrived), _NAME_THE_CLASS)


def _members(value: object) -> Mapping[Any, object]:
    if isinstance(value, Mapping):
        return value
    return fields_of(value) if hasattr(type(value), "__dataclass_fields__") else {}


def _check_table(shape: Table, value: object) -> None:
    members = _members(value)
    if type(shape.key) is not Shape:
        for key in members:
            if type(key) is not shape.key.safe_type:
                _check_key(shape, key)
    if type(shape.value) is not Shape:
        _check_parts((key, shape.value, item) for key, item in members.items())


def _check_key(shape: Table, key: object) -> None:
    text = key_text(key)
    with suppress(ValueError):
        arrived = shape.decode_key(text)
        is_union = isinstance(shape.key.bare(), Either)
        may_widen = not is_union and (isinstance(key, str) or key == arrived)
        if found := difference(key, arrived, Rule.WIDENING if may_widen else Rule.EXACT, f"/{text}"):
            raise _Changed(found, "JSON's keys are text, so give all keys one type, and name that type in the hint")


def _check_record(shape: Record, value: object) -> None:
    is_own = type(value) is shape.cls
    if not is_own and not isinstance(value, Failure) and _is_object(value):
        _refuse_class(shape, value)
    found = None
    if is_own and shape.runs_code:
        arrived = _read_back(shape, value)
        if arrived is _UNREADABLE or not difference(value, arrived):
            return
        found = _changed_by_constructor(shape, value, arrived)
    members = _members(value)
    _check_parts((name, field, members[name]) for name, field in shape.fields.items() if name in members)
    if found:
        remedy = f"`{type(value).__name__}` changes it each time that it is made, so do that in a function instead"
        raise _Changed(found, remedy)


def _changed_by_constructor(shape: Record, value: object, arrived: object) -> Difference | None:
    """A field that arrives neither as it was sent, nor as its hint alone would make it."""
    for name, sent in fields_of(value).items():
        made = getattr(arrived, name, None)
        found = difference(sent, made, path=f"/{name}")
        if found and (name not in shape.fields or difference(_read_back(shape.fields[name], sent), made)):
            return found
    return None


def _check_either(shape: Either, value: object) -> None:
    if value is None:
        return
    parsed = value if type(value) in (str, int, float, bool, list, dict) else parse(encode(value))
    options = shape.options_for(parsed)
    if len(options) == 1:
        _check(options[0], value)
        return
    try:
        chosen, arrived = shape.choose(parse(encode(parsed)))
    except Exception:  # as in `_read_back`
        return
    found = difference(value, arrived)
    if found is None:
        return
    for option in options:
        other = _UNREADABLE if option is chosen else _read_back(option, value)
        if type(other) is type(value) and (type(arrived) is not type(value) or not difference(value, other)):
            raise _Changed(found, _TELL_APART)
    _check(chosen, value)


def _check_validated(shape: Validated, value: object) -> None:
    hint = shape.adapter.hint
    if _pydantic.converts(hint):
        return
    arrived = _read_back(shape, value)
    if arrived is _UNREADABLE:
        return
    try:
        found = difference(value, arrived, rule_of(hint))
    except (Failure, NameError, TypeError, ValueError):  # It holds a type that only pydantic understands.
        return
    if found and _is_object(found.sent):
        raise _Changed(found, f"{_NAME_THE_CLASS}; in a union, give each model a `Literal` field of its own")
    if found:
        raise _Changed(found, "give the field one type, and validators and serializers that leave a valid value alone")


_CHECKS: dict[type[Shape], Callable[[Any, object], None]] = {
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
