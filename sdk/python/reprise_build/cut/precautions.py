"""The statements that are kept although workflow code has no visible need of them.

No analysis sees every way in which one statement can change what another reads. So a statement that does something
stays, if all that it runs is plain computation within the modules and packages that the component already has.
"""

import ast
from collections.abc import Collection, Iterator
from functools import cache

from .effects import Effects
from .names import Names
from .parts import Function, How, Kind, Module, Part, Role, Scope, Use
from .rules import INTERPRETER_SETTINGS, OUTSIDE_BUILTINS, PURE_MODULES, is_within
from .syntax import is_jump_within


class Precautions:
    def __init__(
        self,
        names: Names,
        effects: Effects,
        *,
        modules: list[Module],
        packages: set[str],
        handled: Collection[str],
        excluded: set[Part],
    ) -> None:
        """`handled` has the symbols whose changes are already kept. No part of `excluded` can be kept."""
        self._names = names
        self._modules = dict.fromkeys(modules)
        self._packages = packages
        self._excluded = set(excluded)
        self._is_harmless = cache(self._check)
        self._changers: dict[str, list[Part]] = {}
        for module in names.modules.values():
            for part in module.parts:
                effect = effects.of(part)
                for symbol in effect.changes | effect.may_change | effects.lends(part):
                    if symbol not in handled:
                        self._changers.setdefault(symbol, []).append(part)

    def parts(self, kept: Collection[Part]) -> set[Part]:
        found: set[Part] = set()
        for module in self._modules:
            for part in module.parts:
                if part not in kept and self._does_something(part):
                    found |= self._with_needs(part, found)
        return found

    def _does_something(self, part: Part) -> bool:
        """A plain definition changes nothing, and without it an edit to a step's helper needs no new component."""
        if part.kind is not Kind.STATEMENT or isinstance(part.node, ast.Raise):
            return False
        if isinstance(part.node, Function | ast.ClassDef):
            code = [part, *(child for child in part.children if child.kind is Kind.DECORATOR)]
            uses = [use for each in code for use in each.uses if use.how in (How.CALL, How.CHANGE, How.PASS)]
            return any(self._names.of(part, use).symbols for use in uses)
        has_call = any(isinstance(node, ast.Call) for node in ast.walk(part.node))
        return has_call or any(use.how is How.CHANGE for use in part.uses)

    def _with_needs(self, start: Part, accepted: set[Part]) -> set[Part]:
        """The statement and all that it needs, or nothing if any of that cannot be kept."""
        found, unvisited = {start}, [start]
        while unvisited:
            part = unvisited.pop()
            if part in self._excluded or not self._is_harmless(part):
                self._excluded.add(start)
                return set()
            new = set(self._needs(part)) - found - accepted
            found |= new
            unvisited += new
        return found

    def _needs(self, part: Part) -> Iterator[Part]:
        yield from part.children
        if part.parent is not None:
            yield part.parent
        if isinstance(part.node, ast.For):
            yield from (each for each in part.module.parts if is_jump_within(each, part))
        for use in part.uses:
            meaning = self._names.of(part, use)
            yield from meaning.imports
            yield from (binding.part for binding in meaning.definitions)
            for symbol in meaning.symbols:
                yield from self._changers.get(symbol, ())
                yield from self._changers.get(f"{symbol.partition(':')[0]}:*", ())

    def _check(self, part: Part) -> bool:
        if part.module not in self._modules or part.kind is Kind.UNUSED or part.role is Role.NATIVE_STEP:
            return False
        return all(self._is_harmless_use(part, use) for use in part.uses)

    def _is_harmless_use(self, part: Part, use: Use) -> bool:
        meaning = self._names.of(part, use)
        if use.scope is Scope.MODULE and use.name in OUTSIDE_BUILTINS and not meaning.definitions:
            return False
        if any(module not in self._modules for module in meaning.loaded):
            return False
        if meaning.whole and use.how is not How.IMPORT:
            return False  # It may look up a name that was left out.
        allowed = self._packages | INTERPRETER_SETTINGS
        if use.how is How.IMPORT:
            allowed |= {name.partition(".")[0] for name in allowed}
        return all(name in allowed or is_within(name, PURE_MODULES) for name in meaning.external)
