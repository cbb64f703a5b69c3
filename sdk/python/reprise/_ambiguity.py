"""Finds the unions whose members JSON cannot tell apart, so that the build can warn of them."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from enum import IntEnum
from functools import cache
from itertools import combinations
from typing import Annotated, Any, get_args, get_origin

from . import _hints, _registry
from ._decoders import Choice, Either, Items, Record, Row, Scalar, Shape, Table, Validated
from ._json import encode, parse
from ._shapes import ANYTHING, STRING, declared, shape_of

_REMEDY = (
    "A value may arrive as the earlier type, or be refused. "
    'Use one type, or classes that each have a field such as `kind: Literal["card"]`.'
)


class _Overlap(IntEnum):
    NONE = 0
    HARMLESS = 1
    """Both may be written as the same JSON, but they then read it as the same value."""
    CONFUSING = 2


def warnings() -> list[str]:
    """One for each such union in the project, with the first place that uses it."""
    places: dict[str, str] = {}
    seen: set[Shape] = set()
    for place, shape in _roots():
        for pair in _confusing_pairs(shape, seen):
            places.setdefault(pair, place)
    return [f"in {place}, JSON cannot always tell {pair}. {_REMEDY}" for pair, place in places.items()]


def _roots() -> Iterator[tuple[str, Shape]]:
    for code in _registry.all_code():
        yield f"the input of `{code.signature.name}`", code.signature.input
        yield f"the output of `{code.signature.name}`", code.signature.output
    for typed in declared:
        yield typed._title, typed._shape


def _confusing_pairs(shape: Shape, seen: set[Shape]) -> Iterator[str]:
    shape = _outline(shape)
    if shape in seen:
        return
    seen.add(shape)
    if isinstance(shape, Either):
        for (one, name), (other, other_name) in combinations(zip(shape.options, shape.names, strict=True), 2):
            if _overlap(one, other, ()) is _Overlap.CONFUSING:
                yield f"`{name}` from `{other_name}`"
    if isinstance(shape, Table) and isinstance(keys := shape.key.bare(), Either) and STRING in keys.options:
        for option, name in zip(keys.options, keys.names, strict=True):
            if str not in option.json_types():
                yield f"a key of `{name}` from one of `str`"
    for part in shape.parts():
        yield from _confusing_pairs(part, seen)


def _outline(shape: Shape) -> Shape:
    """The shape without its refinements, and a pydantic model as if it were a dataclass."""
    shape = shape.bare()
    if not isinstance(shape, Validated):
        return shape
    hint = shape.adapter.hint
    if get_origin(hint) is Annotated:
        has_tag = any(getattr(note, "discriminator", None) for note in get_args(hint)[1:])
        return shape if has_tag else _outline(_shape_or_anything(get_args(hint)[0]))
    return _outline_of_model(hint) if _hints.model_fields(hint) else shape


@cache
def _outline_of_model(model: Any) -> Shape:
    fields = {name: _shape_or_anything(field.annotation) for name, field in _hints.model_fields(model).items()}
    if getattr(model, "__pydantic_root_model__", False):
        return fields["root"].bare()
    return Record(model, fields, cls=model)


def _shape_or_anything(hint: Any) -> Shape:
    try:
        return shape_of(hint)
    except (TypeError, NameError):
        return ANYTHING


def _overlap(one: Shape, other: Shape, outer: tuple[tuple[Shape, Shape], ...]) -> _Overlap:
    one, other = _outline(one), _outline(other)
    if one is other or (one, other) in outer or ANYTHING in (one, other):
        return _Overlap.HARMLESS
    outer = (*outer, (one, other))
    if isinstance(one, Either):
        return max(_overlap(option, other, outer) for option in one.options)
    if isinstance(other, Either):
        return max(_overlap(one, option, outer) for option in other.options)
    for first, second in ((one, other), (other, one)):
        if (found := _overlap_in_order(first, second, outer)) is not None:
            return found
    return _Overlap.NONE


def _overlap_in_order(one: Shape, other: Shape, outer: tuple[tuple[Shape, Shape], ...]) -> _Overlap | None:
    def of_all(pairs: Iterable[tuple[Shape, Shape]], is_same_class: bool) -> _Overlap:
        worst = _Overlap.HARMLESS if is_same_class else _Overlap.CONFUSING
        # Tags come first, since one that differs saves the walk through a recursive type.
        for pair in sorted(pairs, key=lambda pair: not isinstance(pair[0].bare(), Choice)):
            found = _overlap(*pair, outer)
            if found is _Overlap.NONE:
                return found
            worst = max(worst, found)
        return worst

    match one, other:
        case Choice(), Choice() | Scalar():
            return max((_overlap_of_member(each, other) for each in one.members.values()), default=_Overlap.NONE)
        case Scalar(), Scalar():
            return _Overlap.CONFUSING if _look_alike(one, other) else _Overlap.NONE
        case Items(), Items():  # Both may be empty.
            is_same_class = one.collect is other.collect
            return max(of_all([], is_same_class), _overlap(one.item, other.item, outer))
        case Row(), Items():
            return of_all(((item, other.item) for item in one.items), one.cls is other.collect)
        case Row(), Row() if len(one.items) == len(other.items):
            return of_all(zip(one.items, other.items, strict=True), one.cls is other.cls)
        case Table(), Table():
            # Both may be empty, too.
            has_same_keys = one.key is other.key or {one.key, other.key} == {STRING, ANYTHING}
            found = _overlap(one.value, other.value, outer)
            return _Overlap.CONFUSING if found and not has_same_keys else max(found, _Overlap.HARMLESS)
        case Record(), Table() if other.key in (STRING, ANYTHING):
            return of_all(((field, other.value) for field in one.fields.values()), one.cls is None)
        case Record(), Record() if _written(one) <= other.fields.keys() and _written(other) <= one.fields.keys():
            shared = ((field, other.fields[name]) for name, field in one.fields.items() if name in other.fields)
            return of_all(shared, one.cls is other.cls)
    return None


def _look_alike(one: Scalar, other: Scalar) -> bool:
    if other.accepted[0] is int and int in one.accepted and one.safe_type is not float:
        return True  # An earlier `Decimal` or `timedelta` takes every integer.
    if one.accepted[0] is not str or other.accepted[0] is not str:
        return one.accepted[0] is other.accepted[0]
    # Each kind of text has a form of its own, but `1234` is also Base64.
    return STRING in (one, other) or {one.safe_type, other.safe_type} == {bytes, Decimal}


def _written(record: Record) -> set[str]:
    """The fields that every value has."""
    return record.required if record.cls is None else set(record.fields)


def _overlap_of_member(member: object, other: Shape) -> _Overlap:
    written = parse(encode(member))
    fit = other.fit(written, {})
    if fit is None or not fit.is_exact():
        return _Overlap.NONE
    read = other.decode(written)
    return _Overlap.HARMLESS if type(read) is type(member) else _Overlap.CONFUSING
