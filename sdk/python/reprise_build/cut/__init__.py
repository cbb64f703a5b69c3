"""Cuts a project with native steps down to its workflow code, without running any of it.

`reader` divides each module into parts, and notes the names that each part uses. `effects` works out what a part does
as its module loads, also through `aliases`. `selection` follows names from the declarations to find the parts that the
component needs, and fails if they reach what `rules` forbids. `precautions` adds the statements that are harmless to
keep. `writer` gives the source of all those parts, each on its original line.
"""

from dataclasses import dataclass

from ..project import Project
from .effects import Effects
from .names import Names
from .reader import read_modules
from .rules import Rules, WhyNative
from .selection import Selection
from .writer import write_module


@dataclass(frozen=True)
class Cut:
    sources: dict[str, str]
    """By module."""
    packages: set[str]
    """The dotted names that the sources use from outside the project and the standard library."""
    presumed_steps: list[str]
    """Functions that were emptied because they seem to become native steps. The component checks that."""
    explanations: dict[str, str]
    """For each function that was emptied as a precaution, the error to show if workflow code does need it."""


def cut(project: Project, why_native: WhyNative) -> Cut:
    names = read_modules(project)
    selection = Selection(names, Effects(names), Rules(why_native))
    selection.select()
    sources = {module.name: write_module(module, names, selection) for module in selection.modules()}
    return Cut(sources, selection.packages, selection.presumed_steps(), selection.explanations())


def modules_with_steps(project: Project) -> list[str]:
    """What the step process must import. It has no need of a web app, for example."""
    names: Names = read_modules(project)
    effects = Effects(names)
    return [module.name for module in names.modules.values() if any(map(effects.declares_step, module.parts))]
