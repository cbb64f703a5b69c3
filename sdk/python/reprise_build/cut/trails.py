"""How workflow code reaches a part, and the error that shows this when the part cannot be in the component."""

import ast
from dataclasses import dataclass, replace
from typing import NamedTuple

from .parts import Function, How, Kind, Part, Role, Use
from .rules import Violation


@dataclass(frozen=True)
class Trail:
    """How a part was reached."""

    part: Part
    previous: "Trail | None" = None
    link: str | None = None
    """The line of an error's chain that leads here from `previous`."""
    in_hosted_step: bool = False
    """A step in WebAssembly may read the variables that it is granted."""
    is_precaution: bool = False
    """It is kept in case something needs it, so it does not make the methods that it names necessary."""
    lent: str | None = None
    """The variable, if this part is kept only because a package might change that."""
    lent_class: str | None = None
    """Likewise the class, with the name of its module."""

    def to(self, part: Part, link: str | None = None) -> "Trail":
        runs_on_import = part.kind in (Kind.STATEMENT, Kind.MEMBER) and not isinstance(
            part.node, Function | ast.ClassDef
        )
        is_step = part.kind is Kind.BODY and part.role is Role.HOSTED_STEP
        in_hosted_step = is_step or (self.in_hosted_step and not runs_on_import)
        return replace(self, part=part, previous=self, link=link, in_hosted_step=in_hosted_step)

    def links(self) -> list[str]:
        links = []
        trail: Trail | None = self
        while trail is not None:
            links += [trail.link] if trail.link else []
            trail = trail.previous
        return links[::-1]


class Fault(NamedTuple):
    trail: Trail
    use: Use
    violation: Violation

    def is_in_making_a_step(self) -> bool:
        first = self.trail
        while first.previous is not None:
            first = first.previous
        is_call = isinstance(first.part.node, ast.Assign | ast.Expr)
        return is_call and any(use.name.rpartition(".")[2] == "step" for use in first.part.uses)

    def describe(self) -> str:
        part = self.trail.part
        chain = dict.fromkeys([*self.trail.links(), link_for(part, self.use), *self.violation.links])
        lines = [f"{part.place(self.use.line)}: workflow code reaches {self.violation.problem}"]
        lines += [f"  {link}" for link in chain]
        trail: Trail | None = self.trail
        while trail is not None and trail.part.kind is not Kind.DECORATOR:
            trail = trail.previous
        if trail is not None and trail.part.body and trail.part.body.role is Role.NATIVE_STEP:
            lines.append("A step's options, and any decorator over `@step`, are workflow code. Those under it are not.")
        if self.is_in_making_a_step() and not self.trail.lent and not self.trail.lent_class:
            lines.append("What is passed to `step(…)` is workflow code. Use it inside a `def` under `@step` instead.")
        if isinstance(part.node, ast.ClassDef):
            lines.append("This class is kept with all its variables. If only steps need this one, move it elsewhere.")
        if part.kind is Kind.MEMBER:
            lines.append("Workflow code may read the other members by name, but using the whole reads this one too.")
        if part.kind is Kind.STATEMENT and isinstance(part.node, Function):
            lines.append("A default argument is workflow code. Make it `None`, and find the value in the body.")
        if part.kind is Kind.BODY and part.role is Role.METHOD:
            lines.append(f"Any `.{part.label}` in workflow code counts. If that means another method, rename this one.")
        if lent := self.trail.lent:
            lines.append(f"If the package only reads `{lent}`, give it a copy, such as `copy.deepcopy({lent})`.")
        if lent_class := self.trail.lent_class:
            setting = f'`read-only-classes = ["{lent_class}"]`'
            lines.append(f"If the package does not change the class, add {setting} under `[tool.reprise]`.")
        return "\n".join([*lines, self.violation.fix])


def link_for(part: Part, use: Use) -> str:
    verbs = {How.IMPORT: "imports", How.INSPECT: "looks inside the output of"}
    verb = "has a type hint with" if part.kind is Kind.ANNOTATION else verbs.get(use.how, "uses")
    return f"{part.place(use.line)}: `{part.label}` {verb} `{use.name}`"
