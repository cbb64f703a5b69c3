"""All that the decorators have declared."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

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

    def run(self, text: str) -> Any:
        return self.signature.call(self.function, self.signature.decode(text))


@dataclass(frozen=True, slots=True)
class Definition:
    """A workflow."""

    declared: dict[str, Any]
    states: dict[str, Code] = field(default_factory=dict)
    handlers: dict[str, Code] = field(default_factory=dict)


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


def listed(table: dict[str, Code]) -> list[dict[str, Any]]:
    return [{"name": name, **code.declared} for name, code in table.items()]


def schemas() -> dict[str, Any]:
    def of_each(table: dict[str, Code]) -> dict[str, Any]:
        return {name: code.signature.schemas() for name, code in table.items()}

    described = {
        name: {**each.states[name].signature.schemas(), "handlers": of_each(each.handlers)}
        for name, each in workflows.items()
    }
    return {"workflows": described, "steps": of_each(steps)}


def manifest(component: str) -> dict[str, Any]:
    described = [
        {"name": name, "start": name, "states": listed(each.states), "handlers": listed(each.handlers), **each.declared}
        for name, each in sorted(workflows.items())
    ]
    return {"name": component, "workflows": described, "steps": listed(steps)}
