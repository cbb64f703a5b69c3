"""pydantic 2 types as values. Only the project imports pydantic, so the SDK does not depend on it."""

import dataclasses
import sys
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, cached_property
from typing import Annotated, Any, get_args, get_origin

_CONSTRAINT_PACKAGES = ("pydantic", "annotated_types")


def is_loaded() -> bool:
    return "pydantic_core" in sys.modules and "pydantic" in sys.modules


def owns(hint: Any) -> bool:
    """Whether pydantic must read this type: a model, one of its own types, or `Annotated` with its constraints."""
    if not is_loaded():
        return False
    if get_origin(hint) is Annotated:
        return any(_is_constraint(note) for note in get_args(hint)[1:])
    cls = get_origin(hint) or hint
    markers = ("__get_pydantic_core_schema__", "__pydantic_validator__")
    return isinstance(cls, type) and any(hasattr(cls, marker) for marker in markers)


def _is_constraint(note: object) -> bool:
    package = type(note).__module__.partition(".")[0]
    return package in _CONSTRAINT_PACKAGES or hasattr(note, "__get_pydantic_core_schema__")


def converts(hint: Any) -> bool:
    """Whether the hint asks for a change on arrival, as `Annotated[str, AfterValidator(str.lower)]` does."""
    notes = get_args(hint)[1:] if get_origin(hint) is Annotated else ()
    has_converter = any(type(note).__name__.endswith(("Validator", "StringConstraints")) for note in notes)
    return has_converter or any(map(converts, get_args(hint)))


class Adapter:
    """Reads, writes and describes one type."""

    def __init__(self, hint: Any) -> None:
        self.hint = hint
        self._adapter = sys.modules["pydantic"].TypeAdapter(hint)

    @cached_property
    def _parts(self) -> list[dict[str, Any]]:
        """Of its core schema. They are read late, because a model may name classes that are defined further down."""
        if hasattr(self._adapter, "rebuild"):
            self._adapter.rebuild()
        return list(_dictionaries(self._adapter.core_schema))

    @cached_property
    def _by_alias(self) -> bool:
        """A field that is written under one alias and read under another would come back as its default."""
        return all(map(_reads_what_it_writes, self._parts))

    @cached_property
    def _has_secrets(self) -> bool:
        return any(map(_hides_a_secret, self._parts))

    @cached_property
    def _may_exclude(self) -> bool:
        """A field of any type may hold a model that the schema does not show."""
        return any(part.get("serialization_exclude") or part.get("type") == "any" for part in self._parts)

    def read(self, text: str) -> Any:
        return self._adapter.validate_json(text, **_reading_options())

    def check(self, value: object) -> Any:
        return self._adapter.validate_python(value)

    def write(self, value: object) -> object:
        if self._has_secrets and _holds_a_secret(self._adapter.dump_python(value)):
            raise TypeError("pydantic writes a secret as asterisks; read secrets in the step that needs them")
        written = self._adapter.dump_python(value, mode="json", by_alias=self._by_alias, round_trip=True)
        if self._may_exclude:
            _refuse_excluded(value, set())
        return written

    def schema(self) -> dict[str, Any]:
        schema = self._adapter.json_schema(by_alias=self._by_alias)
        inlined: dict[str, Any] = _inline(schema, schema.pop("$defs", {}), ())
        return inlined


adapter_of: Callable[[Any], Adapter] = cache(Adapter)
"""For classes. Other hints may not be hashable."""


def write(value: object) -> object:
    return adapter_of(type(value)).write(value)


@cache
def _reading_options() -> dict[str, bool]:
    major, minor = map(int, sys.modules["pydantic"].VERSION.split(".")[:2])
    return {"by_alias": True, "by_name": True} if (major, minor) >= (2, 11) else {}


def _dictionaries(value: object) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _dictionaries(item)


def _reads_what_it_writes(part: dict[str, Any]) -> bool:
    written, read = part.get("serialization_alias"), part.get("validation_alias")
    return not isinstance(written, str) or written == read or (isinstance(read, list) and [written] in read)


def _hides_a_secret(part: dict[str, Any]) -> bool:
    return part.get("type") == "function-plain" and "secret" in getattr(part["function"], "__qualname__", "").lower()


def _holds_a_secret(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_a_secret, value.values()))
    if isinstance(value, list | tuple | set | frozenset):
        return any(map(_holds_a_secret, value))
    return hasattr(value, "get_secret_value")


def _refuse_excluded(value: object, seen: set[int]) -> None:
    """pydantic leaves out a field with `exclude=True`, so the reader would get its default."""
    if isinstance(value, str | bytes | int | float | type | None) or id(value) in seen:
        return
    seen.add(id(value))
    items: Collection[object] = ()
    cls = type(value)
    if fields := getattr(cls, "__pydantic_fields__", None) or getattr(cls, "model_fields", None):
        for name, field in fields.items():
            if field.exclude is True and not _is_default(value, name, field):
                raise TypeError(
                    f"`{cls.__name__}.{name}` has `exclude=True`, so its value would be lost; "
                    "remove `exclude=True`, or leave the field at its default"
                )
        items = [getattr(value, name, None) for name in fields]
    elif dataclasses.is_dataclass(value):
        items = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    elif isinstance(value, Mapping):
        items = value.values()
    elif isinstance(value, list | tuple | set | frozenset | deque):
        items = value
    for item in items:
        _refuse_excluded(item, seen)


def _is_default(model: object, name: str, field: Any) -> bool:
    if field.is_required():
        return False
    takes_data = getattr(field, "default_factory_takes_validated_data", False)
    options = {"validated_data": vars(model)} if takes_data else {}
    return bool(getattr(model, name) == field.get_default(call_default_factory=True, **options))


def _inline(value: Any, definitions: dict[str, Any], outer: tuple[str, ...]) -> Any:
    """Replaces references, so that the schema can stand inside another. A recursive type ends as any value."""
    if isinstance(value, list):
        return [_inline(item, definitions, outer) for item in value]
    if not isinstance(value, dict):
        return value
    inlined = {key: _inline(item, definitions, outer) for key, item in value.items()}
    if "oneOf" in inlined:
        inlined.pop("discriminator", None)  # It is OpenAPI's keyword, and holds references.
    name = str(inlined.get("$ref", "")).removeprefix("#/$defs/")
    if name not in definitions:
        return inlined
    del inlined["$ref"]
    return inlined if name in outer else _inline(definitions[name], definitions, (*outer, name)) | inlined
