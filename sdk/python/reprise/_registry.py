"""All that the decorators have declared."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ._channel import Channel
from ._json import encode, parse
from ._shapes import declared as declared_types
from ._signature import Signature

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Code:
    """A step, state or handler, and what the manifest says of it beside its name."""

    function: Callable[..., Any]
    signature: Signature
    declared: dict[str, Any]

    @property
    def is_native(self) -> bool:
        return "native" in self.declared.get("options", {})

    def run(self, text: str, *, trusted: bool) -> Any:
        return self.signature.call(self.function, self.signature.decode(text, trusted=trusted))


@dataclass(frozen=True, slots=True)
class Definition:
    """A workflow."""

    declared: dict[str, Any]
    states: dict[str, Code] = field(default_factory=dict)
    handlers: dict[str, Code] = field(default_factory=dict)
    channels: dict[str, Channel[Any]] = field(default_factory=dict)

    def states_with_run_input(self, first: str) -> set[str]:
        """The first state, and the recovery states that are given its input."""
        names: set[str] = set()
        name = first
        while name in self.states and name not in names:
            names.add(name)
            name = self.states[name].declared.get("recover", "")
        return names


steps: dict[str, Code] = {}
workflows: dict[str, Definition] = {}

native_by_default = False
"""The project's setting. It is made before the project's code loads."""


def register(table: dict[str, T], name: str, item: T, what: str) -> None:
    if table.setdefault(name, item) is not item:
        raise ValueError(f"two {what} are named `{name}`; give one of them `name=`")


def all_code() -> list[Code]:
    tables = [steps, *(table for workflow in workflows.values() for table in (workflow.states, workflow.handlers))]
    return [code for table in tables for code in table.values()]


def prepare_types() -> None:
    """Reads the types of channels and attributes now, so that a bad one fails the build and not a run."""
    for workflow in workflows.values():
        for name, channel in workflow.channels.items():
            try:
                _ = channel._shape
            except (TypeError, NameError) as error:
                raise TypeError(f"in the type of the channel `{name}`: {error}") from None
    for typed in declared_types:
        try:
            _ = typed._shape
        except (TypeError, NameError) as error:
            raise TypeError(f"in the type of {typed._title}: {error}") from None


def listed(table: dict[str, Code]) -> list[dict[str, Any]]:
    return [{"name": name, **code.declared} for name, code in table.items()]


def schemas() -> dict[str, Any]:
    def of_each(table: dict[str, Code]) -> dict[str, Any]:
        return {name: code.signature.schemas() for name, code in table.items()}

    described: dict[str, dict[str, Any]] = {}
    for name, workflow in workflows.items():
        described[name] = {**workflow.states[name].signature.schemas(), "handlers": of_each(workflow.handlers)}
        if workflow.channels:
            described[name]["channels"] = {key: _channel_schemas(each) for key, each in workflow.channels.items()}
    return {"workflows": described, "steps": of_each(steps)}


def _channel_schemas(channel: Channel[Any]) -> dict[str, Any]:
    """A type that has no schema is left out. The channel is still declared."""
    schemas = {}
    with suppress(Exception):
        schemas["message"] = parse(encode(channel._shape.schema(())))
    return schemas


def manifest(component: str) -> dict[str, Any]:
    described = [
        {"name": name, "start": name, "states": listed(each.states), "handlers": listed(each.handlers), **each.declared}
        for name, each in sorted(workflows.items())
    ]
    return {"name": component, "workflows": described, "steps": listed(steps)}
