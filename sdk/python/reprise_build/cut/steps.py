"""Recognises steps in the source, and what the factories that make them need only for the steps' bodies."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field

from .names import Names
from .parts import Function, Module, Role
from .syntax import callee, dotted, has_inner_function, imported, in_scope, parameters

STEP_DECLARERS = {"reprise.step", "reprise.pipeline.callback"}
WORKFLOW_DECLARERS = {
    "reprise.workflow",
    "reprise.actor",
    "reprise.decider",
    "reprise.graph.graph",
    "reprise.pipeline.pipeline",
}
WORKFLOW_METHODS = {"state", "update", "query"}


@dataclass
class Factory:
    """What a function holds for its native steps alone. Most functions have nothing here."""

    steps: set[ast.AST] = field(default_factory=set)
    """The inner functions that it gives to `step`."""
    statements: set[ast.AST] = field(default_factory=set)
    parameters: set[str] = field(default_factory=set)


class Steps:
    def __init__(self, names: Names, *, native_by_default: bool) -> None:
        self._names = names
        self._native_by_default = native_by_default
        self._factories: dict[Function, Factory] = {}

    def role(self, module: Module, declarer: ast.expr) -> Role | None:
        """What `step` or `step(…)` makes of a function. `None` if this is something else, or cannot be told."""
        name = dotted(callee(declarer))
        if name is None or not self._names.resolve(module, name).external & STEP_DECLARERS:
            return None
        native: object = self._native_by_default
        for keyword in declarer.keywords if isinstance(declarer, ast.Call) else ():
            if keyword.arg == "native":
                native = keyword.value.value if isinstance(keyword.value, ast.Constant) else None
            elif keyword.arg is None and not native:
                native = None
        if native is None:
            return None
        return Role.NATIVE_STEP if native else Role.HOSTED_STEP

    def factory(self, module: Module, function: Function) -> Factory:
        if function not in self._factories:
            self._factories[function] = self._read_factory(module, function)
        return self._factories[function]

    def _read_factory(self, module: Module, function: Function) -> Factory:
        if not has_inner_function(function) and not module.replaced:
            return Factory()
        nodes = in_scope(function.body)
        inner = [node for node in nodes if isinstance(node, Function)]
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        given = {dotted(call.args[0]) for call in calls if call.args and self.makes_native_step(module, call)}
        given -= {dotted(call.func) for call in calls}
        factory = Factory(steps={node for node in inner if node.name in given})

        removed: set[ast.AST] = {value for call in calls for value in module.replaced.get(call, ())}
        for node in inner:
            roles = [self.role(module, decorator) for decorator in node.decorator_list]
            if Role.NATIVE_STEP in roles:
                removed.update(node.body, node.decorator_list[roles.index(Role.NATIVE_STEP) + 1 :])
            elif node in factory.steps:
                removed.update(node.body, node.decorator_list)
        if not removed:
            return factory

        while True:
            still_read = set(_names_read(function.body, removed))
            for_steps = set(_names_read(list(removed), set())) - still_read
            unused = {node for node in nodes if node not in removed and _defines_only(module, node, for_steps)}
            if not unused:
                break
            removed |= unused
            factory.statements |= unused
        if "locals" not in still_read:
            factory.parameters = {parameter.arg for parameter in parameters(function)} - still_read
        return factory

    def makes_native_step(self, module: Module, call: ast.Call) -> bool:
        return self.role(module, call.func if isinstance(call.func, ast.Call) else call) is Role.NATIVE_STEP


def _names_read(nodes: list[ast.AST] | list[ast.stmt], skipped: set[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if node not in skipped:
            if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Store):
                yield node.id
            elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
                yield node.target.id
            elif isinstance(node, ast.Global | ast.Nonlocal):
                yield from node.names
            yield from _names_read(list(ast.iter_child_nodes(node)), skipped)


def _defines_only(module: Module, node: ast.AST, names: set[str]) -> bool:
    match node:
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
            return name in names
        case ast.FunctionDef(name, decorator_list=[]) | ast.AsyncFunctionDef(name, decorator_list=[]):
            return name in names
        case ast.Import(aliases) | ast.ImportFrom(names=aliases):
            return all(imported(module, node, alias)[0] in names for alias in aliases)
    return False
