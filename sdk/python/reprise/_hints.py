"""Looking into type hints."""

import dataclasses
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple, NotRequired, Required, TypeVar, get_origin

Bindings = dict[TypeVar, Any]
"""What the type variables of a generic class stand for."""


class Field(NamedTuple):
    name: str
    hint: Any
    required: bool


def is_named_tuple(cls: Any) -> bool:
    return isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")


def is_record(cls: Any) -> bool:
    return dataclasses.is_dataclass(cls) or typing.is_typeddict(cls)


def is_alias(hint: Any) -> bool:
    """Whether a `type` statement made it."""
    return type(hint).__name__ == "TypeAliasType"


def fields(cls: Any) -> Iterator[Field]:
    """What it takes to make a dataclass or a `TypedDict`."""
    hints = typing.get_type_hints(cls, include_extras=True)
    if typing.is_typeddict(cls):
        for name, hint in hints.items():
            # The class itself overlooks these markers when annotations are strings.
            marker: object = get_origin(hint)
            yield Field(name, hint, marker is Required or (marker is not NotRequired and name in cls.__required_keys__))
    else:
        for field in dataclasses.fields(cls):
            if field.init:
                required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
                yield Field(field.name, hints[field.name], required)


def substitute(hint: Any, bindings: Bindings) -> Any:
    if isinstance(hint, TypeVar):
        return bindings.get(hint, Any)
    if get_origin(hint) and (variables := getattr(hint, "__parameters__", ())):
        return hint[tuple(bindings.get(variable, Any) for variable in variables)]
    return hint
