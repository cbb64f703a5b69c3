"""The component's side of a project with native steps, whose source the build has cut down to the workflow code."""

import builtins
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from . import _registry
from ._decoders import Shape
from ._environment_guard import Guard
from ._failure import invalid
from ._json import Json, encode
from ._shapes import SIMPLE

_REMOVED = "__reprise_removed__"
_LEFT_OUT = "is left out of the component, so only a native step can use it"


class Opaque(Json):
    """A step's output whose type only native code has. Workflow code can pass it on, but not look inside."""

    def _refuse(self, *arguments: object) -> NoReturn:
        raise invalid(
            "workflow code cannot read this step's output, because its type comes from a native-only package; "
            "have the step return a dataclass or a model of your own"
        )

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    __bool__ = __eq__ = __getitem__ = __iter__ = __len__ = __str__ = _refuse


class _OpaqueShape(Shape):
    def decode(self, value: Any) -> Opaque:
        return Opaque(encode(value))

    def read(self, text: str) -> Opaque:
        return Opaque(text)


def _removed(function: str) -> NoReturn:
    raise invalid(f"{function} {_LEFT_OUT}")


class _Member:
    """Takes the place of a dict's value or a class's variable that, as far as the build can see, only steps read."""

    def __init__(self, title: str) -> None:
        self._title = title

    def _refuse(self, *arguments: object) -> NoReturn:
        _removed(self._title)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    __bool__ = __eq__ = __getitem__ = __iter__ = __len__ = __str__ = _refuse
    __hash__ = object.__hash__  # A dataclass takes only a default that has a hash.


def _guard(module: str, names: list[str]) -> Callable[[str], NoReturn]:
    """A module's `__getattr__`. It keeps `getattr(module, name, default)` from hiding a name that was cut."""

    def missing(name: str) -> NoReturn:
        if name in names:
            _removed(f"`{module}.{name}`")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return missing


def define_names() -> None:
    """Defines the names that the cut source uses in place of what it leaves out."""
    SIMPLE[Opaque] = _OpaqueShape()
    vars(builtins).update(
        {_REMOVED: _removed, "__reprise_opaque__": Opaque, "__reprise_guard__": _guard, "__reprise_member__": _Member}
    )


def import_ahead(places: dict[str, str]) -> None:
    """Imports what workflow code would import only as it runs, so that the build sees what those modules read."""
    for name, place in places.items():
        # If the import fails, it fails again in the run, where the code may expect that.
        with Guard(place), suppress(Exception), warnings.catch_warnings(action="ignore"):
            first, *words = name.split(".")
            value = import_module(first)
            for word in words:
                if not isinstance(value, ModuleType):
                    break
                value = getattr(value, word) if hasattr(value, word) else import_module(f"{value.__name__}.{word}")


def verify(presumed_steps: list[str]) -> None:
    """The build emptied these functions because they looked like native steps. Now it shows whether they are."""
    in_native_steps = set()
    for code in _registry.steps.values():
        removed = _removed_within(code.function)
        if code.is_native:
            in_native_steps |= removed
        elif removed:
            _removed(min(removed))
    for code in _registry.all_code():
        if not code.is_native and Opaque in code.signature.hints.values():
            raise TypeError(f"the type hints of `{code.function.__name__}` name a type that only native steps can use")
    for function in presumed_steps:
        if function not in in_native_steps:
            _removed(function)


def _removed_within(function: object) -> set[str]:
    """The emptied functions that this one is, or wraps."""
    found: set[str] = set()
    seen: dict[int, object] = {}
    unvisited: list[Any] = [function]
    while unvisited:
        each = unvisited.pop()
        if id(each) in seen or not callable(each) or type(each).__module__.startswith("reprise._"):
            continue
        seen[id(each)] = each
        code = getattr(each, "__code__", None)
        if code is not None and _REMOVED in code.co_names:
            found.add([constant for constant in code.co_consts if isinstance(constant, str)][-1])  # not its docstring
        unvisited += [getattr(each, name, None) for name in ("__wrapped__", "__func__", "func")]
        for cell in getattr(each, "__closure__", None) or ():
            with suppress(ValueError):  # The cell is empty.
                unvisited.append(cell.cell_contents)
    return found
