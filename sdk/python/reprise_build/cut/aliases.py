"""Which of a project's top-level names may lead to the same object."""

import ast
from collections.abc import Iterator
from enum import Enum, auto

from .names import Names
from .parts import Binding, Function, Kind, Module, Part
from .rules import CHANGING_METHODS, PURE_MODULES, is_package, is_within
from .syntax import dotted, in_scope, root, shared_results


class _Link(Enum):
    """How a value is related to a name that it was made from."""

    SAME = auto()
    PART_OF = auto()
    HOLDS = auto()


_Sources = Iterator[tuple[_Link, str]]


class Aliases:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._links: dict[str, set[tuple[_Link, str]]] = {}
        for module in names.modules.values():
            for part in module.parts:
                for node in _own_nodes(part):
                    self._read(module, node)

    def changed_with(self, changed: set[str], changed_within: set[str]) -> set[str]:
        """The symbols that may change when these do, or when an object inside them does."""
        found = {(symbol, False) for symbol in changed} | {(symbol, True) for symbol in changed_within}
        unvisited = list(found)
        while unvisited:
            symbol, is_within = unvisited.pop()
            for link, source in self._links.get(symbol, ()):
                change = (source, is_within or link is _Link.PART_OF)
                if change not in found and (is_within or link is not _Link.HOLDS):
                    found.add(change)
                    unvisited.append(change)
        return {symbol for symbol, _ in found}

    def _read(self, module: Module, node: ast.AST) -> None:
        match node:
            case ast.Assign(targets, value):
                for target in targets:
                    self._assign(module, target, value)
            case ast.AnnAssign(target, _, ast.expr() as value) | ast.NamedExpr(target, value):
                self._assign(module, target, value)
            case ast.withitem(value, ast.expr() as target):
                self._assign(module, target, value)
            case ast.For(target, items):
                self._assign(module, target, ast.Subscript(items, ast.Constant(0)))
            case ast.AugAssign(target, _, value):
                self._add(module, target, self._held(module, [value]))
            case ast.Call(ast.Attribute(owner, method)) if method in CHANGING_METHODS:
                self._add(module, owner, self._held(module, _arguments(node)))
            case ast.ClassDef(name):
                values = [each.value for each in node.body if isinstance(each, ast.Assign | ast.AnnAssign)]
                self._add(module, ast.Name(name), self._held(module, [*node.bases, *filter(None, values)]))

    def _assign(self, module: Module, target: ast.expr, value: ast.expr) -> None:
        match target, value:
            case ast.Name(), _:
                self._add(module, target, self._sources(module, value))
            case ast.Tuple(targets), ast.Tuple(values) if len(targets) == len(values):
                for each, item in zip(targets, values, strict=True):
                    self._assign(module, each, item)
            case ast.Tuple(targets) | ast.List(targets), _:
                for each in targets:
                    self._assign(module, each, ast.Subscript(value, ast.Constant(0)))
            case _:
                self._add(module, target, self._held(module, [value]))

    def _add(self, module: Module, target: ast.expr, sources: _Sources) -> None:
        links = set(sources)
        if name := root(target):
            for symbol in self._names.resolve(module, name).symbols:
                self._links.setdefault(symbol, set()).update(links)

    def _held(self, module: Module, values: list[ast.expr]) -> _Sources:
        return ((_Link.HOLDS, symbol) for value in values for _, symbol in self._sources(module, value))

    def _sources(self, module: Module, value: ast.expr) -> _Sources:
        if name := dotted(value):
            meaning = self._names.resolve(module, name)
            if not all(map(_is_fixed, meaning.definitions)):
                yield from ((_Link.PART_OF if meaning.attribute else _Link.SAME, each) for each in meaning.symbols)
            return
        match value:
            case (
                ast.Subscript(owner)
                | ast.Attribute(owner)
                | ast.Call(ast.Attribute(owner, "get" | "pop" | "setdefault"))
                | ast.Call(ast.Name("next" | "getattr"), [owner, *_])
            ):
                yield from ((_Link.PART_OF, symbol) for _, symbol in self._sources(module, owner))
            case ast.IfExp(_, first, second):
                yield from self._sources(module, first)
                yield from self._sources(module, second)
            case ast.BoolOp(_, operands):
                for operand in operands:
                    yield from self._sources(module, operand)
            case ast.Call():
                yield from self._results(module, value)
            case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
                item = value.value if isinstance(value, ast.DictComp) else value.elt
                yield from self._held(module, [item, *(each.iter for each in value.generators)])
            case ast.BinOp(left, ast.Add() | ast.BitOr() | ast.Mult(), right):
                yield from self._held(module, [left, right])
            case ast.Dict() | ast.List() | ast.Tuple() | ast.Set() | ast.Starred():
                items = [each for each in ast.iter_child_nodes(value) if isinstance(each, ast.expr)]
                yield from self._held(module, items)

    def _results(self, module: Module, call: ast.Call) -> _Sources:
        """A result may hold the call's arguments. A client or a connection is taken to leave them alone."""
        meaning = self._names.resolve(module, root(call) or "")
        if "copy.deepcopy" in meaning.external or not all(is_within(name, PURE_MODULES) for name in meaning.external):
            return
        for binding in () if meaning.attribute else meaning.definitions:
            for name in shared_results(binding.node):
                yield from ((_Link.SAME, each) for each in self._names.resolve(binding.part.module, name).symbols)
            if isinstance(binding.node, Function):
                results = [each.value for each in in_scope(binding.node.body) if isinstance(each, ast.Return)]
                makers = [root(each) or "" for each in results if isinstance(each, ast.Call)]
                externals = (self._names.resolve(binding.part.module, maker).external for maker in makers)
                if any(is_package(name) for external in externals for name in external):
                    return
        owner = [call.func.value] if isinstance(call.func, ast.Attribute) else []
        yield from self._held(module, [*owner, *_arguments(call)])


def _own_nodes(part: Part) -> list[ast.AST]:
    if part.kind is not Kind.STATEMENT:
        return []
    if isinstance(part.node, ast.If):
        return in_scope([part.node.test])
    return [part.node] if isinstance(part.node, ast.For) else in_scope([part.node])


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _is_fixed(binding: Binding) -> bool:
    """Whether it defines a function, or a value that cannot change, such as `60 * 60`."""
    statement = binding.part.node
    if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
        plain = (ast.Constant, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Load)
        is_text = isinstance(statement.value, ast.JoinedStr)
        return is_text or all(isinstance(node, plain) for node in ast.walk(statement.value))
    return isinstance(statement, Function)
