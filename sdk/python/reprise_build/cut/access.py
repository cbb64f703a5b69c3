"""What the code around a name reads from its value."""

import ast
from dataclasses import replace

from .parts import Module, Use
from .paths import Key, key_of

_READ_ONLY_KEYS = {"bool", "enumerate", "frozenset", "len", "list", "set", "sorted", "tuple"}
"""Given a dict, these builtins do not look at its values."""


class Access:
    def __init__(self, module: Module) -> None:
        self._module = module
        self._parents = {child: node for node in ast.walk(module.tree) for child in ast.iter_child_nodes(node)}

    def describe(self, use: Use, node: ast.expr) -> Use:
        """Adds what is known to a use of the value that the node gives."""
        is_assignment = self._is_assigned(node)
        items: list[Key] = []
        while True:
            parent = self._parents.get(node)
            match parent, self._parents.get(parent) if parent else None:
                case ast.Subscript(owner, index) as item, _ if owner is node:
                    if self._is_assigned(item):
                        return replace(use, items=tuple(items), reads_only_keys=True)
                    node = item
                case ast.Attribute(_, "get"), ast.Call(method, [index, *_]) as call if method is parent:
                    node = call
                case _:
                    break
            items.append(key_of(index))
        return replace(use, items=tuple(items), reads_only_keys=self._gives_keys(node), is_assignment=is_assignment)

    def result_attribute(self, call: ast.Call) -> str | None:
        parent = self._parents.get(call)
        return parent.attr if isinstance(parent, ast.Attribute) else None

    def _is_assigned(self, node: ast.expr) -> bool:
        is_target = isinstance(getattr(node, "ctx", None), ast.Store)
        return is_target and not isinstance(self._parents.get(node), ast.AugAssign)

    def _gives_keys(self, node: ast.expr) -> bool:
        match self._parents.get(node):
            case ast.Compare(_, [ast.In() | ast.NotIn()], [table]) | ast.For(_, table) | ast.comprehension(_, table):
                return table is node
            case ast.Call(ast.Name(function), [table], []):
                return table is node and function in _READ_ONLY_KEYS and function not in self._module.bindings
            case ast.Call(ast.Attribute(ast.Constant(str()), "join")) | ast.Attribute(_, "keys"):
                return True
        return False
