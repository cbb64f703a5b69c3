"""A module, as parts that can be kept or left out one by one."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

from .paths import Path

Function = ast.FunctionDef | ast.AsyncFunctionDef


class How(Enum):
    """How a name is used."""

    READ = auto()
    CALL = auto()
    PASS = auto()
    """It is an argument or a base class, so the code that gets it could change it."""
    CHANGE = auto()
    INSPECT = auto()
    """It is called, and the code looks inside the result."""
    IMPORT = auto()
    """The module only has to load."""


class Scope(Enum):
    """Where the first word of a dotted name is defined."""

    MODULE = auto()
    ABSOLUTE = auto()
    """It is the name of a top-level module."""
    PARAMETER = auto()


@dataclass(frozen=True)
class Use:
    name: str
    """Dotted, as in `os.environ.get`."""
    scope: Scope
    how: How
    line: int
    arguments: "tuple[tuple[int | str, Use], ...]" = ()
    """Of a call: the names that it passes, each with its position or keyword."""
    items: Path = ()
    """The keys that are looked up in its value, one within the other, as in `CONFIG["db"]["url"]`."""
    reads_only_keys: bool = False
    """Of the value there, it reads no more than the keys, as `name in TOOLS` does."""
    is_assignment: bool = False
    result_attribute: str | None = None
    """Of a call: what is read from the result at once, as in `get_settings().limit`."""


class Kind(Enum):
    STATEMENT = auto()
    """At a module's top level, or within an `if` or `for` there. Of those two, it is only the first line."""
    IMPORT = auto()
    """One name of an import at the top level."""
    BODY = auto()
    """Of a function or a lambda."""
    DECORATOR = auto()
    ANNOTATION = auto()
    MEMBER = auto()
    """One value of a dict or of a class of settings, which workflow code may not need although it uses the rest."""
    UNUSED = auto()
    """A statement or an argument that the component never needs."""


class Role(Enum):
    """What a function's body is known to be."""

    FUNCTION = auto()
    METHOD = auto()
    """One that runs only when code names it."""
    REQUIRED = auto()
    """It runs without being named, as a workflow or a validator does, or the function around it calls it."""
    NATIVE_STEP = auto()
    HOSTED_STEP = auto()


@dataclass(eq=False)
class Part:
    module: "Module"
    node: ast.AST
    kind: Kind
    label: str
    line: int
    parent: "Part | None" = None
    role: Role = Role.FUNCTION
    uses: list[Use] = field(default_factory=list)
    attributes: set[str] = field(default_factory=set)
    """Every word that follows a dot. Any method of that name may be meant."""
    calls: list[ast.Call] = field(default_factory=list)
    changed: list[ast.expr] = field(default_factory=list)
    """The objects that it changes."""
    children: "list[Part]" = field(default_factory=list)
    body: "Part | None" = None
    """Of a decorator or an annotation: the body of its function."""
    changes_captured: bool = False
    """It changes a variable of the function around it, or hands on a method such as `table.append`."""

    def place(self, line: int | None = None) -> str:
        return f"{self.module.path}:{line or self.line}"

    def title(self) -> str:
        return f"`{self.label}` ({self.place()})"

    def with_inline_parts(self) -> "list[Part]":
        """This part, and the children that run as it does."""
        return [self, *(child for child in self.children if child.kind in (Kind.DECORATOR, Kind.MEMBER))]

    def descendants(self) -> "Iterator[Part]":
        for child in self.children:
            yield child
            yield from child.descendants()


@dataclass(frozen=True)
class Binding:
    """One place where a module defines a name."""

    part: Part
    node: ast.AST
    target: str | None = None
    """For an import, the absolute name that it stands for."""
    imported: str | None = None
    """For `import a.b`, which defines only `a`, it is `a.b`."""


@dataclass(eq=False)
class Module:
    name: str
    path: str
    """From the project's folder."""
    tree: ast.Module
    is_package: bool
    parts: list[Part] = field(default_factory=list)
    """Its statements and imports."""
    bindings: dict[str, list[Binding]] = field(default_factory=dict)
    """`*` lists the imports of that kind."""
    members: dict[ast.AST, tuple[str, Path]] = field(default_factory=dict)
    """The expression of each member, with its owner's name and its path."""
    replaced: dict[ast.Call, list[ast.expr]] = field(default_factory=dict)
    """For a call of `step`, the expressions that were taken out of it because only the step process needs them."""

    @cached_property
    def exported(self) -> list[str] | None:
        """Its `__all__`, if that is one literal list."""
        match self.bindings.get("__all__"):
            case [Binding(Part(node=ast.Assign(value=value) | ast.AnnAssign(value=value)))] if value:
                is_changed = any(
                    isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "__all__"
                    for node in ast.walk(self.tree)
                )
                with suppress(TypeError, ValueError):
                    return None if is_changed else list(ast.literal_eval(value))
        return None

    def absolute(self, statement: ast.ImportFrom) -> str:
        if not statement.level:
            return statement.module or ""
        package = self.name.split(".")[: None if self.is_package else -1]
        return ".".join([*package[: len(package) - statement.level + 1], *filter(None, [statement.module])])
