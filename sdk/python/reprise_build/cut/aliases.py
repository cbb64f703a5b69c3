"""Which of a project's variables may lead to the same object, once its modules have loaded.

It reads the top-level statements and the functions that they run, and ignores their order.
"""

import ast
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

from .calls import Calls
from .origins import Origin, Origins, inside, item
from .parts import Function, Part
from .paths import ANY, DEEP, Path, join, key_of, rest_after
from .rules import CHANGING_METHODS
from .syntax import all_arguments, defaults, parameter_at, parameters, takes_receiver
from .variables import RESULT, Variables, is_local, local_symbol, own_nodes

_MAX_ALIASES = 32
_POOL = "<pool>:"
"""The contents of all containers that have more aliases, as that of a general helper does.

Each of those may hold what any of them was given. To follow them one by one would take minutes in a large project.
"""
_MAX_PATHS = 16
"""A variable that is reached by more paths counts as reached everywhere, which keeps a large project quick."""


class Reference(NamedTuple):
    """An object, as a variable and the path to the object within that variable's value."""

    symbol: str
    path: Path


_WHOLE_POOL = Reference(_POOL, (DEEP,))
_Filter = Callable[[Reference], bool]


def everything(reference: Reference) -> bool:
    return True


class Search(NamedTuple):
    follows: _Filter = everything
    """The search does not go past any other reference."""
    reports: _Filter = everything
    """Which of the references that it follows count as found."""

    def symbols_among(self, references: Iterable[Reference]) -> set[str]:
        return {each.symbol for each in references if not is_local(each.symbol) and self.reports(each)}


class _Link(NamedTuple):
    origin: Origin
    caller: Part | None = None
    """If the link leads from a parameter to an argument: the part that has the call."""


class Aliases:
    def __init__(self, calls: Calls, variables: Variables) -> None:
        self._calls = calls
        self._variables = variables
        self._origins = Origins(calls, variables)
        self._symbols_from = cache(self._find_symbols_from)
        self._links: dict[str, set[_Link]] = {}
        self._stores: dict[Reference, str] = {}
        """For each container that a statement such as `table["a"] = value` fills, a symbol for all that it is given."""
        self._pooled: set[Reference] = set()
        self._parameters: set[str] = set()
        for part in calls.run_on_load():
            self._read_defaults(part)
            for node in own_nodes(part):
                self._read(part, node)
            for call in part.calls:
                self._read_call(part, call)
        while self._apply_stores():
            pass
        self._link_shared_locals()
        self._shared_locals = self._find_shared_locals()

    def may_be_shared(self, symbol: str) -> bool:
        """Most local variables never hold anything of a module's, and need not be followed."""
        return not is_local(symbol) or symbol in self._shared_locals

    def _find_shared_locals(self) -> set[str]:
        users: dict[str, set[str]] = {}
        for symbol, links in self._links.items():
            for link in links:
                users.setdefault(link.origin.symbol, set()).add(symbol)
        found = {symbol for symbol in users if not is_local(symbol)}
        unvisited = list(found)
        while unvisited:
            new = users.get(unvisited.pop(), set()) - found
            found |= new
            unvisited += new
        return found

    def references(self, part: Part, value: ast.expr, path: Path) -> set[Reference]:
        """The variables that an expression takes the object at this path from."""
        found = set()
        for origin in self._origins.of(part, value):
            rest = rest_after(origin.at, path)
            if rest is not None:
                found.add(Reference(origin.symbol, join(origin.path, rest)))
        return found

    def module_symbols(self, objects: Iterable[Reference], statement: Part | None, search: Search) -> set[str]:
        """The modules' variables that lead to these objects.

        A parameter stands only for the arguments of the statement's own calls. But an object that is found through a
        module's variable may have been put there by any statement.
        """
        in_modules: set[Reference] = set()

        def stays_local(reference: Reference) -> bool:
            if reference.symbol == _POOL or not is_local(reference.symbol):
                in_modules.add(reference)
                return False
            return reference.symbol in self._shared_locals

        self._follow(objects, stays_local, statement)
        symbols: set[str] = set()
        for reference in in_modules:
            symbols |= self._symbols_from(reference, search)
        return symbols

    def _find_symbols_from(self, start: Reference, search: Search) -> set[str]:
        """A search stops at the pool and takes the cached result from there, because much leads through it."""
        if start == _WHOLE_POOL:
            return search.symbols_among(self._follow([start], search.follows))
        into_pool: set[Reference] = set()

        def stays_outside_pool(reference: Reference) -> bool:
            if _WHOLE_POOL in into_pool and start.symbol == _POOL:
                return False  # That result has all that this search could still find.
            if reference.symbol != _POOL or reference == start:
                return search.follows(reference)
            if reference.path:  # A container itself is none of its contents.
                into_pool.add(_WHOLE_POOL if start.symbol == _POOL else reference)
            return False

        symbols = search.symbols_among(self._follow([start], stays_outside_pool))
        for reference in into_pool:
            symbols |= self._symbols_from(reference, search)
        return symbols

    def _follow(self, start: Iterable[Reference], is_wanted: _Filter, statement: Part | None = None) -> set[Reference]:
        found: dict[str, set[Path]] = {}
        unvisited = list(start)
        while unvisited:
            reference = unvisited.pop()
            paths = found.setdefault(reference.symbol, set())
            if reference.path in paths or (DEEP,) in paths or not is_wanted(reference):
                continue
            path = reference.path if len(paths) < _MAX_PATHS else (DEEP,)
            paths.add(path)
            for origin, caller in self._links.get(reference.symbol, ()):
                if caller and statement and caller not in self._calls.run_by(statement):
                    continue
                rest = rest_after(origin.at, path)
                if rest is not None:
                    unvisited.append(Reference(origin.symbol, join(origin.path, rest)))
        return {Reference(symbol, path) for symbol, paths in found.items() for path in paths}

    def _link(self, symbol: str, origins: Iterable[Origin], caller: Part | None = None) -> None:
        self._links.setdefault(symbol, set()).update(_Link(origin, caller) for origin in origins)
        if caller is not None:
            self._parameters.add(symbol)

    def _read(self, part: Part, node: ast.AST) -> None:
        match node:
            case ast.Assign(targets, value):
                for target in targets:
                    self._assign(part, target, self._origins.of(part, value))
            case ast.AnnAssign(target, _, ast.expr() as value) | ast.NamedExpr(target, value):
                self._assign(part, target, self._origins.of(part, value))
            case ast.withitem(value, ast.expr() as target):
                self._assign(part, target, self._origins.of(part, value))
                self._assign(part, target, item(self._origins.of(part, value), ANY))  # what a generator yields
            case ast.For(target, items) | ast.comprehension(target, items):
                self._assign(part, target, item(self._origins.of(part, items), ANY))
            case ast.AugAssign(target, _, value):
                self._store(part, target, inside(item(self._origins.of(part, value), ANY), ANY))
            case ast.Return(ast.expr() as value):
                self._link(local_symbol(part, RESULT), self._origins.of(part, value))
            case ast.Yield(ast.expr() as value):
                self._link(local_symbol(part, RESULT), inside(self._origins.of(part, value), ANY))
            case ast.YieldFrom(value):
                self._link(local_symbol(part, RESULT), self._origins.of(part, value))
            case ast.ClassDef():
                self._read_class(part, node)

    def _read_class(self, part: Part, cls: ast.ClassDef) -> None:
        name = ast.Name(cls.name)
        for base in cls.bases:
            self._assign(part, name, inside(item(self._origins.of(part, base), ANY), ANY))
        for statement in cls.body:
            match statement:
                case ast.Assign([ast.Name(key), *_], value) | ast.AnnAssign(ast.Name(key), _, ast.expr() as value):
                    self._assign(part, name, inside(self._origins.of(part, value), key))

    def _read_defaults(self, body: Part) -> None:
        if body.parent is not None and isinstance(body.node, Function | ast.Lambda):
            for parameter, default in defaults(body.node):
                self._link(local_symbol(body, parameter.arg), self._origins.of(body.parent, default))

    def _read_call(self, part: Part, call: ast.Call) -> None:
        match call:
            case ast.Call(ast.Name("setattr"), [owner, name, value]):
                self._store(part, owner, inside(self._origins.of(part, value), key_of(name)))
            case ast.Call(ast.Attribute(owner, method)) if method in CHANGING_METHODS:
                for argument in all_arguments(call):
                    origins = self._origins.of(part, argument)
                    self._store(part, owner, inside(origins + item(origins, ANY), ANY))
        for body in self._calls.bodies(part, call):
            self._pass_arguments(part, call, body)

    def _pass_arguments(self, part: Part, call: ast.Call, body: Part) -> None:
        function = body.node
        assert isinstance(function, Function | ast.Lambda)
        names = [parameter.arg for parameter in parameters(function)]
        skipped = 1 if takes_receiver(body) else 0
        if skipped and isinstance(call.func, ast.Attribute) and body.label == call.func.attr:
            self._link(local_symbol(body, names[0]), self._origins.of(part, call.func.value), part)
        places: list[tuple[int | str | None, ast.expr]] = [*enumerate(call.args, start=skipped)]
        places += [(keyword.arg, keyword.value) for keyword in call.keywords]
        for place, argument in places:
            origins = self._origins.of(part, argument)
            if place is None or isinstance(argument, ast.Starred):
                for name in names[skipped:]:
                    self._link(local_symbol(body, name), origins + item(origins, ANY), part)
            elif (parameter := parameter_at(function, place)) in names:
                self._link(local_symbol(body, parameter), origins, part)
            elif starred := function.args.vararg if isinstance(place, int) else function.args.kwarg:
                self._link(local_symbol(body, starred.arg), inside(origins, ANY), part)

    def _assign(self, part: Part, target: ast.expr, origins: list[Origin]) -> None:
        match target:
            case ast.Name(name):
                for symbol in self._variables.resolve(part, name).symbols:
                    self._link(symbol, origins)
                if isinstance(part.node, ast.For):  # The module keeps the loop's variable.
                    self._link(f"{part.module.name}:{name}", origins)
            case ast.Tuple(targets) | ast.List(targets):
                is_in_order = not any(isinstance(each, ast.Starred) for each in targets)
                for position, each in enumerate(targets):
                    self._assign(part, each, item(origins, str(position) if is_in_order else ANY))
            case ast.Starred(inner):
                self._assign(part, inner, inside(origins, ANY))
            case ast.Attribute(owner, name):
                self._store(part, owner, inside(origins, name))
                for symbol in self._origins.module_variables(part, target):
                    self._link(symbol, origins)
            case ast.Subscript(owner, index):
                self._store(part, owner, inside(origins, key_of(index)))

    def _store(self, part: Part, container: ast.expr, origins: list[Origin]) -> None:
        for reference in self.references(part, container, ()) if origins else ():
            contents = self._stores.setdefault(reference, f"<store {len(self._stores)}>:")
            self._link(contents, origins)
            self._link(reference.symbol, [Origin(reference.path, contents, ())])

    def _apply_stores(self) -> bool:
        """Fills the aliases of each container too. Returns whether that added a link, which may give more aliases."""
        before = sum(map(len, self._links.values()))
        aliases = {}
        for container, contents in self._stores.items():
            found = None if container in self._pooled else self._aliases_within_limit(container)
            if found is None:
                self._pooled.add(container)
                self._link(_POOL, [Origin((), contents, ())])
            else:
                aliases[contents] = found
        aliases[_POOL] = self._follow(self._pooled, everything)
        all_contents = {_POOL, *self._stores.values()}
        for contents, found in aliases.items():
            for alias in found:
                # A parameter leads on to its arguments, which are filled themselves.
                if alias.symbol not in self._parameters and alias.symbol not in all_contents:
                    self._link(alias.symbol, [Origin(_place_of_contents(alias.path), contents, ())])
        return sum(map(len, self._links.values())) > before

    def _aliases_within_limit(self, container: Reference) -> set[Reference] | None:
        symbols: set[str] = set()

        def is_within_limit(reference: Reference) -> bool:
            symbols.add(reference.symbol)
            return len(symbols) <= _MAX_ALIASES

        found = self._follow([container], is_within_limit)
        return found if len(symbols) <= _MAX_ALIASES else None

    def _link_shared_locals(self) -> None:
        """A function may make an object, put it in a module's variable, and also return it to become another."""
        stored = list(self._stored_locals())
        for symbol in [each for each in self._links if stored and not is_local(each)]:
            reached = {each.symbol for each in self._follow([Reference(symbol, ())], everything)}
            for holder, origin in stored:
                if origin.symbol in reached:
                    self._link(holder, [origin._replace(symbol=symbol)])

    def _stored_locals(self) -> Iterator[tuple[str, Origin]]:
        for container, contents in self._stores.items():
            for origin, _ in () if is_local(container.symbol) else self._links[contents]:
                if is_local(origin.symbol) and not origin.symbol.endswith((f":{RESULT}", ":self")):
                    yield container.symbol, origin._replace(at=join(container.path, origin.at))


def _place_of_contents(container: Path) -> Path:
    """Where the container's depth is not known, its contents still lie at least one key further in."""
    return join(container[:-1], (ANY, DEEP)) if DEEP in container else container
