"""Gives each local variable a symbol, so that it can be followed as a module's variable is."""

import ast
from dataclasses import dataclass, field
from functools import cache

from .names import Meaning, Names
from .parts import Function, Kind, Part
from .syntax import defined_name, imported, in_scope, parameters

RESULT = "return"
"""The variable that stands for what a function returns. No real one can have this name."""


@dataclass
class _Scope:
    names: set[str] = field(default_factory=set)
    imports: dict[str, str] = field(default_factory=dict)


def local_symbol(part: Part, name: str) -> str:
    return f"<{id(part)}>:{name}"


def is_local(symbol: str) -> bool:
    return symbol.startswith("<")


class Variables:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._scope = cache(_read_scope)

    def resolve(self, part: Part, name: str) -> Meaning:
        first, dot, rest = name.partition(".")
        outer: Part | None = part
        while outer is not None:
            scope = self._scope(outer)
            if first in scope.imports:
                return self._names.resolve(None, scope.imports[first] + dot + rest)
            if first in scope.names:
                symbol = local_symbol(outer, first)
                words = tuple(rest.split(".")) if rest else ()
                return Meaning(symbols={symbol}, paths={(symbol, words)}, attribute=words[-1] if words else None)
            outer = outer.parent
        return self._names.resolve(part.module, name)


def own_nodes(part: Part) -> list[ast.AST]:
    """The code that runs as this part does. That of an inner function, or under a top-level `if`, is another part's."""
    node = part.node
    if part.kind is Kind.BODY and isinstance(node, Function):
        return in_scope(node.body)
    if part.kind is Kind.BODY and isinstance(node, ast.Lambda):
        return in_scope([ast.Return(node.body)])
    if isinstance(node, ast.If):
        return in_scope([node.test])
    if isinstance(node, ast.For):
        return [node, *in_scope([node.iter])]
    return in_scope([node]) if part.kind is Kind.STATEMENT else []


def _read_scope(part: Part) -> _Scope:
    scope, nodes = _Scope(), own_nodes(part)
    for node in nodes:
        if isinstance(node, ast.comprehension) or (isinstance(node, ast.For) and node is part.node):
            scope.names.update(filter(None, map(defined_name, ast.walk(node.target))))
    if part.kind is not Kind.BODY or not isinstance(part.node, Function | ast.Lambda):
        return scope
    scope.names.update(parameter.arg for parameter in parameters(part.node))
    scope.names.update(filter(None, map(defined_name, nodes)))
    for node in nodes:
        if isinstance(node, ast.Global | ast.Nonlocal):
            scope.names.difference_update(node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            scope.imports.update(imported(part.module, node, alias) for alias in node.names)
    return scope
