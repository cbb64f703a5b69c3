"""The local names that are visible at a place in a module, as `uses` goes through it."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from . import syntax
from .parts import How, Module, Scope, Use
from .steps import Factory
from .syntax import dotted, in_scope


@dataclass
class Locals:
    """The names of one function, class, comprehension or top-level loop."""

    names: set[str] = field(default_factory=set)
    parameters: set[str] = field(default_factory=set)
    imports: dict[str, str] = field(default_factory=dict)
    values: dict[str, ast.expr] = field(default_factory=dict)
    """What each variable was last given."""
    called: set[str | None] = field(default_factory=set)
    factory: Factory = field(default_factory=Factory)
    is_class: bool = False


class Scopes:
    def __init__(self, module: Module) -> None:
        self._module = module
        self._scopes: list[Locals] = []
        self._module_values: dict[str, ast.expr] = {}

    @property
    def innermost(self) -> Locals:
        """At the top level, it is empty."""
        return self._scopes[-1] if self._scopes else Locals()

    def locals_of(self, nodes: Sequence[ast.AST]) -> Locals:
        found, shared = Locals(), set()
        for node in in_scope(nodes):
            if isinstance(node, ast.Import | ast.ImportFrom):
                found.imports.update(syntax.imported(self._module, node, alias) for alias in node.names)
            elif isinstance(node, ast.Global | ast.Nonlocal):
                shared.update(node.names)
            elif isinstance(node, ast.Call):
                found.called.add(dotted(node.func))
            elif name := syntax.defined_name(node):
                found.names.add(name)
        found.names -= shared
        return found

    @contextmanager
    def enter(self, scope: Locals) -> Iterator[None]:
        outer = self._scopes
        self._scopes = [*(each for each in outer if not each.is_class), scope]
        yield
        self._scopes = outer

    def defining(self, name: str) -> Locals | None:
        first = name.partition(".")[0]
        return next((each for each in reversed(self._scopes) if first in each.names or first in each.imports), None)

    def as_use(self, name: str, how: How, line: int) -> Use | None:
        first, dot, rest = name.partition(".")
        scope = self.defining(name)
        if scope is None:
            return Use(name, Scope.MODULE, how, line)
        if first in scope.imports:
            return Use(scope.imports[first] + dot + rest, Scope.ABSOLUTE, how, line)
        return Use(name, Scope.PARAMETER, how, line) if first in scope.parameters else None

    def value_of(self, name: str) -> ast.expr | None:
        scope = self.defining(name)
        return (scope.values if scope else self._module_values).get(name.partition(".")[0])

    def assign(self, target: ast.expr, value: ast.expr) -> None:
        for node in ast.walk(target):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                scope = self.defining(node.id)
                (scope.values if scope else self._module_values)[node.id] = value
