"""Which top-level statements of some packages each name, and each other statement, may depend on.

It errs towards too many. A class counts with all its methods, and a look-up by text counts as a use of every name.
"""

import ast
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from .effects import Effects
from .names import Meaning, Names
from .parts import How, Module, Part, Use
from .rules import IMPORT_BY_TEXT, INTERPRETER, LOOK_UP_BY_TEXT, is_package, is_within
from .syntax import first_line
from .trails import link_for


class Need(NamedTuple):
    part: Part
    link: str | None
    """The line of an error's chain that leads to the part."""


class PackageGraph:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._by_path = {module.path: module for module in names.modules.values()}
        self._changers: dict[str, list[Part]] = {}
        effects = Effects(names)
        for module in names.modules.values():
            for part in module.parts:
                effect = effects.of(part)
                lent = effects.lends(part) | effects.lends_classes(part)
                for symbol in sorted(effect.changes | effect.may_change | effect.configured | lent):
                    self._changers.setdefault(symbol, []).append(part)
        self.needed_by = cache(self._find_needs)

    def statement_at(self, path: str, line: int) -> Part | None:
        """The innermost one, where an `if` or a `for` holds others."""
        found = None
        for part in self._by_path[path].parts if path in self._by_path else ():
            if isinstance(part.node, ast.stmt) and first_line(part.node) <= line <= (part.node.end_lineno or line):
                found = part
        return found

    def needed_by_name(self, name: str) -> list[Need]:
        """What a project depends on when it uses this absolute name."""
        needs = list(self._needs_of(self._names.resolve(None, name), None))
        if is_package(name):
            needs += self._changes_to(INTERPRETER)
        return needs

    def _find_needs(self, statement: Part) -> list[Need]:
        needs = []
        if statement.parent is not None:
            link = f"{statement.place()}: `{statement.label}` is within `{statement.parent.label}`"
            needs.append(Need(statement.parent, link))
        for part in [statement, *statement.descendants()]:
            for use in part.uses:
                if use.how is not How.IMPORT:
                    meaning, link = self._names.of(part, use), link_for(part, use)
                    needs += self._needs_of(meaning, link)
                    needs += [Need(each, link) for each in self._looked_up_by_text(part.module, use, meaning)]
        return needs

    def _needs_of(self, meaning: Meaning, link: str | None) -> Iterator[Need]:
        yield from (Need(binding.part, link) for binding in meaning.definitions)
        yield from (Need(part, link) for part in meaning.imports)
        changed = meaning.symbols | {f"{symbol.partition(':')[0]}:*" for symbol in meaning.symbols}
        changed |= {name.partition(".")[0] for name in meaning.external}
        for symbol in sorted(changed):
            yield from self._changes_to(symbol)
        for module in meaning.whole:
            yield from (Need(part, link) for part in self._statements_within(module.name))

    def _changes_to(self, symbol: str) -> list[Need]:
        name = symbol.removesuffix(":*").rpartition(":")[2]
        parts = self._changers.get(symbol, ())
        return [Need(part, f"{part.place()}: `{part.label}` may change `{name}`") for part in parts]

    def _looked_up_by_text(self, module: Module, use: Use, meaning: Meaning) -> list[Part]:
        if meaning.external & IMPORT_BY_TEXT or "sys.modules" in meaning.external or use.name == "__import__":
            return self._statements_within(module.name.partition(".")[0])
        return module.parts if use.name in LOOK_UP_BY_TEXT else []

    def _statements_within(self, package: str) -> list[Part]:
        modules = [module for name, module in self._names.modules.items() if is_within(name, [package])]
        return [part for module in modules for part in module.parts]
