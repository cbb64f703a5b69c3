"""Looking into type hints."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple, NotRequired, Required, TypeVar, get_args, get_origin

Bindings = dict[TypeVar, Any]
"""What the type variables of a generic class stand for."""


class Field(NamedTuple):
    name: str
    hint: Any
    required: bool
    is_late: bool = False
    """Whether it has `init=False`."""


def is_named_tuple(cls: Any) -> bool:
    return isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")


def is_record(cls: Any) -> bool:
    return dataclasses.is_dataclass(cls) or typing.is_typeddict(cls)


def is_alias(hint: Any) -> bool:
    """Whether a `type` statement made it."""
    return type(hint).__name__ == "TypeAliasType"


def model_fields(cls: Any) -> dict[str, Any]:
    """Empty unless it is a pydantic model."""
    is_model = isinstance(cls, type) and hasattr(cls, "model_validate_json")
    return cls.model_fields if is_model else {}


def name_of(hint: Any) -> str:
    return hint.__name__ if isinstance(hint, type) else re.sub(r"\b(?:\w+\.)+", "", repr(hint))


def fields(cls: Any) -> Iterator[Field]:
    """Of a dataclass or a `TypedDict`."""
    hints = typing.get_type_hints(cls, include_extras=True)
    hints = {name: _as_inherited(cls, name, hint) for name, hint in hints.items()}
    if typing.is_typeddict(cls):
        for name, hint in hints.items():
            # The class itself overlooks these markers when annotations are strings.
            marker: object = get_origin(hint)
            yield Field(name, hint, marker is Required or (marker is not NotRequired and name in cls.__required_keys__))
    else:
        for field in dataclasses.fields(cls):
            has_default = field.default is not dataclasses.MISSING or field.default_factory is not dataclasses.MISSING
            yield Field(field.name, hints[field.name], field.init and not has_default, is_late=not field.init)


def _as_inherited(cls: Any, name: str, hint: Any) -> Any:
    """A field's hint, with what `class Dates(Box[date])` says of the type variables of the base that has the field."""
    is_generic = isinstance(hint, TypeVar) or bool(getattr(hint, "__parameters__", None))
    if not is_generic or (not typing.is_typeddict(cls) and name in inspect.get_annotations(cls)):
        return hint
    for base in vars(cls).get("__orig_bases__", cls.__bases__):
        origin = get_origin(base) or base
        if is_record(origin) and name in typing.get_type_hints(origin):
            bindings = dict(zip(getattr(origin, "__parameters__", ()), get_args(base), strict=False))
            return substitute(_as_inherited(origin, name, hint), bindings)
    return hint


def runs_code(cls: Any) -> bool:
    """Whether a dataclass has more of a constructor than the generated one."""
    code = getattr(cls.__init__, "__code__", None)
    return hasattr(cls, "__post_init__") or code is None or code.co_filename != "<string>"


def has_factories(cls: Any) -> bool:
    """Whether a default of a dataclass comes from a function that may have side effects."""
    harmless = (dataclasses.MISSING, list, dict, set)
    return any(field.default_factory not in harmless for field in dataclasses.fields(cls))


def require_constructor(cls: Any) -> None:
    """Refuses a dataclass that cannot be made from its fields."""
    arguments = {each.name: None for each in dataclasses.fields(cls) if each.init}
    try:
        if arguments and cls.__init__ is object.__init__:
            raise TypeError("it has no `__init__`")
        inspect.signature(cls.__init__).bind(cls, **arguments)
    except TypeError as error:
        raise TypeError(
            f"`{cls.__name__}` cannot be made from its fields ({error}); "
            "make each `InitVar` or parameter of `__init__` a field, or give it a default"
        ) from None


def substitute(hint: Any, bindings: Bindings) -> Any:
    if isinstance(hint, TypeVar):
        return bindings.get(hint, Any)
    if get_origin(hint) and (variables := getattr(hint, "__parameters__", ())):
        return hint[tuple(bindings.get(variable, Any) for variable in variables)]
    return hint
