"""Follows a name through imports, to where it is defined."""

import ast
import builtins
from dataclasses import dataclass, field

from .parts import Binding, Function, Kind, Module, Part, Scope, Use
from .syntax import dotted


@dataclass
class Meaning:
    """All that a dotted name may stand for."""

    imports: list[Part] = field(default_factory=list)
    """The imports on the way."""
    definitions: list[Binding] = field(default_factory=list)
    symbols: set[str] = field(default_factory=set)
    """The project's names, each as `module:name`."""
    paths: set[tuple[str, tuple[str, ...]]] = field(default_factory=set)
    """Each symbol, with the words that follow it in the name."""
    attribute: str | None = None
    """The last word, if the name goes on past its symbol."""
    external: set[str] = field(default_factory=set)
    """Absolute names outside the project."""
    loaded: list[Module] = field(default_factory=list)
    """The project's modules on the way."""
    whole: list[Module] = field(default_factory=list)
    """Modules that the name itself stands for."""


class Names:
    def __init__(self, modules: dict[str, Module]) -> None:
        self.modules = modules
        self._packages = {name.rsplit(".", depth)[0] for name in modules for depth in range(name.count(".") + 1)}
        self.star_imported = {star.target for module in modules.values() for star in module.bindings.get("*", [])}
        self._known: dict[tuple[str, str], Meaning] = {}

    def of(self, part: Part, use: Use) -> Meaning:
        if use.scope is Scope.PARAMETER:
            return Meaning()
        return self.resolve(part.module if use.scope is Scope.MODULE else None, use.name)

    def resolve(self, module: Module | None, name: str) -> Meaning:
        """With no module, the name is absolute."""
        key = (module.name if module else "", name)
        if key not in self._known:
            meaning = self._known[key] = Meaning()
            if module is None:
                self._follow_absolute(name, meaning, set())
            else:
                self._follow(module, name, meaning, set())
        return self._known[key]

    def _follow_absolute(self, name: str, meaning: Meaning, seen: set[tuple[str, str]]) -> None:
        current, *words = name.split(".")
        if current not in self._packages:
            meaning.external.add(name)
            return
        while True:
            module = self.modules.get(current)
            if module is not None:
                meaning.loaded.append(module)
            if not words:
                meaning.whole += [module] if module else []
                return
            is_submodule = f"{current}.{words[0]}" in self._packages
            if module is not None and (words[0] in module.bindings or not is_submodule):
                self._follow(module, ".".join(words), meaning, seen)
            if not is_submodule:
                return
            current += f".{words.pop(0)}"

    def _follow(self, module: Module, name: str, meaning: Meaning, seen: set[tuple[str, str]]) -> None:
        first, dot, rest = name.partition(".")
        if (module.name, first) in seen:
            return
        seen = seen | {(module.name, first)}
        bindings = module.bindings.get(first, [])
        symbol = f"{module.name}:{first}"
        words = tuple(rest.split(".")) if rest else ()
        for binding in _relevant(bindings, name):
            if binding.target is not None:
                meaning.imports.append(binding.part)
                self._follow_absolute(binding.target + dot + rest, meaning, seen)
                continue
            meaning.definitions.append(binding)
            meaning.symbols.add(symbol)
            meaning.paths.add((symbol, words))
            meaning.attribute = rest.rpartition(".")[2] or None
            if isinstance(binding.node, ast.Assign) and (other := dotted(binding.node.value)):
                self._follow(module, other + dot + rest, meaning, seen)
        if not bindings and not hasattr(builtins, first):  # A function or another module may set it.
            meaning.symbols.add(symbol)
            meaning.paths.add((symbol, words))
            if "__getattr__" in module.bindings and not first.startswith("__"):
                self._follow(module, "__getattr__", meaning, seen)
        self._follow_stars(module, name, meaning, seen)

    def _follow_stars(self, module: Module, name: str, meaning: Meaning, seen: set[tuple[str, str]]) -> None:
        first = name.partition(".")[0]
        bindings = module.bindings.get(first, [])
        is_found = bool(bindings)
        stars = [(star.part, star.target or "") for star in module.bindings.get("*", [])]
        for part, source in reversed(stars):  # A later import replaces what an earlier one gave.
            if any(each.part.line > part.line and _replaces(each.part, first) for each in bindings):
                return
            if source in self.modules and _exports(self.modules[source], first):
                before = len(meaning.definitions) + len(meaning.imports)
                self._follow(self.modules[source], name, meaning, seen)
                if len(meaning.definitions) + len(meaning.imports) > before:
                    meaning.imports.append(part)
                    is_found = True
                if part.kind is Kind.IMPORT and part.parent is None and first in self.modules[source].bindings:
                    return
        if not is_found and not hasattr(builtins, first) and not name.startswith("__"):
            for part, source in stars:
                if source not in self._packages:
                    meaning.imports.append(part)
                    meaning.external.add(f"{source}.{name}")


def _exports(module: Module, name: str) -> bool:
    return not name.startswith("_") if module.exported is None else name in module.exported


def _replaces(part: Part, name: str) -> bool:
    """Whether a statement that defines a name always does so, and with no need of its earlier value."""
    if part.parent is not None:
        return False
    if isinstance(part.node, ast.Assign | ast.AnnAssign):
        value = part.node.value
        return value is not None and name not in map(dotted, ast.walk(value))
    if isinstance(part.node, ast.ClassDef):
        return name not in map(dotted, part.node.bases)
    return isinstance(part.node, ast.alias | Function)


def _relevant(bindings: list[Binding], name: str) -> list[Binding]:
    """`urllib.parse.quote` needs `import urllib.parse`, and not `import urllib.request`."""
    named = [each for each in bindings if each.imported is None or f"{name}.".startswith(f"{each.imported}.")]
    return named or bindings[:1]
