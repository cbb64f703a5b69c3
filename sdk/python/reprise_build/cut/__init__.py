"""Cuts a project with native steps down to its workflow code, without running any of it.

`reader` divides each module into parts, and notes the names that each part uses. `effects` works out what a part does
as its module loads, also through `calls` and `aliases`. `selection` follows names from the declarations to find the
parts and `members` that the component needs, and fails if they reach what `rules` forbids. `precautions` adds the
statements that are harmless to keep. `writer` gives the source of all those parts, each on its original line.

Only loading the component shows which variables its packages read. `package_settings` then finds the names that depend
on those, and the next cut treats them as forbidden.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..project import Project
from .effects import Effects
from .names import Names
from .reader import read_modules
from .rules import Rules, Violation, WhyNative
from .selection import Selection
from .writer import write_module

_ENVIRONMENT_ERROR = re.compile(
    r"invalid: (?P<problem>(?P<path>.+):(?P<line>\d+): workflow code reaches the environment.*)\n(?P<fix>.*)"
)
"""As `reprise._environment_guard` words it."""


@dataclass(frozen=True)
class Cut:
    sources: dict[str, str]
    """By module."""
    packages: set[str]
    """The dotted names that the sources use from outside the project and the standard library."""
    used_names: set[str]
    """The dotted names from outside the project that the sources use, and do not only import."""
    workflow_package_names: dict[str, str]
    """Those of `packages` that workflow code needs, and not only a step in WebAssembly. Each has the place of a use."""
    presumed_steps: list[str]
    """Functions that were emptied because they seem to become native steps. The component checks that."""
    explanations: dict[str, str]
    """For each function that was emptied as a precaution, the error to show if workflow code does need it."""
    chains: dict[str, dict[int, list[str]]]
    """By file and first line: the names that lead from workflow code to each top-level statement that is kept."""

    def explain(self, error: str) -> str:
        """Adds what the cut knows to an error that the component gave as it loaded the sources."""
        for function, explanation in self.explanations.items():
            if function in error:
                return explanation
        found = _ENVIRONMENT_ERROR.search(error)
        if found is None:
            return error
        chains = self.chains.get(found["path"], {})
        statement = max((line for line in chains if line <= int(found["line"])), default=0)
        links = [f"  {link}" for link in chains.get(statement, [])]
        return "\n".join([found["problem"], *links, found["fix"]])


def cut(project: Project, why_native: WhyNative, forbidden: Mapping[str, Violation] | None = None) -> Cut:
    names = read_modules(project)
    selection = Selection(names, Effects(names), Rules(why_native, forbidden or {}), project.read_only_classes)
    selection.select()
    sources = {module.name: write_module(module, names, selection) for module in selection.modules()}
    return Cut(
        sources,
        selection.packages,
        selection.used_names,
        dict(sorted(selection.workflow_package_names.items())),
        selection.presumed_steps(),
        selection.explanations(),
        selection.chains(),
    )


def modules_with_steps(project: Project) -> list[str]:
    """What the step process must import. It has no need of a web app, for example."""
    names: Names = read_modules(project)
    effects = Effects(names)
    return [module.name for module in names.modules.values() if any(map(effects.declares_step, module.parts))]
