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

    def run(self, text: str) -> Any:
        return self.function(**self.signature.decode(text))


@dataclass(frozen=True, slots=True)
class Definition:
    """A workflow."""

    declared: dict[str, Any]
    states: dict[str, Code] = field(default_factory=dict)
    handlers: dict[str, Code] = field(default_factory=dict)


steps: dict[str, Code] = {}
workflows: dict[str, Definition] = {}


def register(table: dict[str, T], name: str, item: T, what: str) -> None:
    if table.setdefault(name, item) is not item:
        raise ValueError(f"two {what} are named `{name}`; give one of them `name=`")


def all_code() -> list[Code]:
    tables = [steps, *(table for workflow in workflows.values() for table in (workflow.states, workflow.handlers))]
    return [code for table in tables for code in table.values()]


def manifest(component: str) -> dict[str, Any]:
    def listed(table: dict[str, Code]) -> list[dict[str, Any]]:
        return [{"name": name, **code.declared} for name, code in table.items()]

    described = [
        {"name": name, "start": name, "states": listed(each.states), "handlers": listed(each.handlers), **each.declared}
        for name, each in sorted(workflows.items())
    ]
    return {"name": component, "workflows": described, "steps": listed(steps)}
