"""Compares a value with its copy that came back from JSON. `==` would not do, since it takes `True` for `1`."""

import dataclasses
import typing
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Set
from datetime import datetime, time
from decimal import Decimal
from enum import Enum, auto
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from . import _hints
from ._json import Json, encode

_COLLECTIONS = (list, tuple, set, frozenset, deque)
_UNSET = object()


class Rule(Enum):
    """How alike two values must be."""

    EXACT = auto()
    """Each part keeps its type."""
    UNION = auto()
    """The same, but the fields of a class follow the rules of their own hints."""
    WIDENING = auto()
    """Plain JSON may become what its hint says, and one kind of collection may become another."""
    ANYTHING = auto()
    """The hint promises only the value's JSON form."""


class Difference(NamedTuple):
    path: str
    sent: object
    arrived: object


def difference(sent: Any, arrived: Any, rule: Rule = Rule.EXACT, path: str = "") -> Difference | None:
    """The first place at which the two differ."""
    if sent is arrived or rule is Rule.ANYTHING or isinstance(sent, Json):
        return None
    here = Difference(path, sent, arrived)
    is_same_class = _class_of(sent) is _class_of(arrived)
    may_widen = rule is Rule.WIDENING
    if isinstance(sent, Mapping) and isinstance(arrived, Mapping):
        return _in_mapping(sent, arrived, rule, path) if is_same_class or may_widen else here
    if isinstance(sent, _COLLECTIONS) and isinstance(arrived, _COLLECTIONS):
        return _in_collection(sent, arrived, rule, path) if is_same_class or may_widen else here
    if not is_same_class:
        if type(sent) is int and type(arrived) is float:
            return None if sent == arrived else here
        is_widened = may_widen and (type(sent) in (str, int, float, dict, list) or sent == arrived)
        return None if is_widened else here
    cls: type = type(arrived)
    if fields := _rules_of_fields(cls):
        for name, own_rule in fields.items():
            pair = getattr(sent, name, _UNSET), getattr(arrived, name, _UNSET)
            if found := difference(*pair, rule if rule is Rule.EXACT else own_rule, f"{path}/{name}"):
                return found
        return None
    return None if _is_equal(sent, arrived) else here


def _class_of(value: object) -> type:
    """pydantic makes a class of its own for `Page[int]`, whose objects equal those of `Page`."""
    return getattr(type(value), "__pydantic_generic_metadata__", {}).get("origin") or type(value)


def _is_equal(sent: Any, arrived: Any) -> bool:
    if isinstance(sent, datetime | time):
        return bool(sent.isoformat() == arrived.isoformat() and (sent.tzinfo is None) == (arrived.tzinfo is None))
    if isinstance(sent, Decimal):
        return str(sent) == str(arrived)
    cls: Any = type(sent)
    cannot_compare = cls.__eq__ is object.__eq__ and not isinstance(sent, Enum)
    return cannot_compare or bool(sent == arrived)


def _in_mapping(sent: Mapping[Any, Any], arrived: Mapping[Any, Any], rule: Rule, path: str) -> Difference | None:
    keys = {key: key for key in arrived}
    for key, item in sent.items():
        if key not in keys:
            if rule is Rule.WIDENING and type(key) is str:
                continue
            return Difference(path, sent, arrived)
        place = f"{path}/{key}"
        if found := difference(key, keys[key], rule, place) or difference(item, arrived[key], rule, place):
            return found
    return None if len(sent) == len(arrived) or rule is Rule.WIDENING else Difference(path, sent, arrived)


def _in_collection(sent: Collection[Any], arrived: Collection[Any], rule: Rule, path: str) -> Difference | None:
    if len(sent) != len(arrived):
        return Difference(path, sent, arrived)
    pairs: Iterable[tuple[Any, Any]] = zip(sent, arrived, strict=True)
    if isinstance(sent, Set) or isinstance(arrived, Set):
        pairs = zip(sorted(sent, key=encode), sorted(arrived, key=encode), strict=True)
    for position, pair in enumerate(pairs):
        if found := difference(*pair, rule, f"{path}/{position}"):
            return found
    return None


@cache
def _rules_of_fields(cls: type) -> dict[str, Rule]:
    if model_fields := _hints.model_fields(cls):
        return {name: rule_of(field.annotation) for name, field in model_fields.items()}
    if not dataclasses.is_dataclass(cls):
        return {}
    try:
        hints = typing.get_type_hints(cls)
    except NameError:
        hints = {}
    return {field.name: rule_of(hints.get(field.name, Any)) for field in dataclasses.fields(cls)}


def rule_of(hint: Any) -> Rule:
    """For a type that pydantic reads, and that therefore has no shapes for its parts."""
    rule = Rule.WIDENING
    seen: list[object] = []
    unvisited = [hint]
    while unvisited:
        each = unvisited.pop()
        if each in seen:
            continue
        seen.append(each)
        origin, arguments = get_origin(each), get_args(each)
        if each in (Any, object, dict, Mapping, *_COLLECTIONS) or isinstance(each, TypeVar):
            return Rule.ANYTHING
        if origin in (Union, UnionType) and sum(member is not NoneType for member in arguments) > 1:
            rule = Rule.UNION
        if origin is Annotated:
            unvisited.append(arguments[0])
        elif _hints.is_alias(each):
            unvisited.append(each.__value__)
        elif hasattr(each, "__required_keys__") or _hints.is_named_tuple(each):
            unvisited += typing.get_type_hints(each).values()
        elif origin is not Literal:
            unvisited += arguments
    return rule
