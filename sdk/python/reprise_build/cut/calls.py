"""Which of the project's own code a call may run, and which calls go to a package."""

import ast
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

from .names import Meaning, Names
from .parts import Function, How, Kind, Part, Role, Scope, Use
from .rules import HARMLESS_PACKAGES, LOGGING_METHODS, is_package, is_within
from .steps import STEP_DECLARERS
from .syntax import dotted, root
from .variables import Variables, local_symbol

_STANDARD_METHODS = {name for cls in (bytes, Counter, deque, list, OrderedDict, set, str) for name in dir(cls)}
_CLASS_READERS = {
    *("aiohttp", "anthropic", "backoff", "cattrs", "click", "fastapi", "flask", "instructor", "langchain"),
    *("langchain_anthropic", "langchain_core", "langchain_openai", "langgraph", "msgspec", "openai", "psycopg"),
    *("pydantic_ai", "sqlalchemy.Column", "sqlalchemy.Enum", "stamina", "starlette", "tenacity", "typer"),
}
"""These take a class as a type, such as a model to fill or an exception to catch, and do not change it."""


class Calls:
    def __init__(self, names: Names, variables: Variables) -> None:
        self._names = names
        self._variables = variables
        self.callees = cache(self._find_callees)
        self.run_by = cache(self._find_run_by)
        self.bodies = cache(self._find_bodies)
        self._bases = cache(self._find_bases)
        self._statements = [part for module in names.modules.values() for part in module.parts]
        self._methods: dict[str, list[Part]] = {}
        self._inner_functions: dict[str, list[Part]] = {}
        for part in self._statements:
            for body in part.descendants():
                if body.kind is not Kind.BODY or body.parent is None:
                    continue
                if body.parent is not part:
                    self._inner_functions.setdefault(local_symbol(body.parent, body.label), []).append(body)
                elif isinstance(part.node, ast.ClassDef):
                    self._methods.setdefault(body.label, []).append(body)

    def run_on_load(self) -> set[Part]:
        """Every top-level statement, and the code that it may call."""
        return self._with_callees(each for part in self._statements for each in part.with_inline_parts())

    def _find_run_by(self, start: Part) -> set[Part]:
        """This part, and the code that it may call."""
        return self._with_callees(start.with_inline_parts())

    def _with_callees(self, parts: Iterable[Part]) -> set[Part]:
        found = set(parts)
        unvisited = list(found)
        while unvisited:
            new = self.callees(unvisited.pop()) - found
            found |= new
            unvisited += new
        return found

    def _find_callees(self, part: Part) -> set[Part]:
        called = {each for use in part.uses if use.how is How.CALL for each in self.called(part, use)}
        called.update(body for call in part.calls for body in self.bodies(part, call))
        called.update(child for child in part.children if child.kind is Kind.MEMBER)
        if part.kind is Kind.BODY:
            called.update(child for child in part.children if child.kind in (Kind.BODY, Kind.DECORATOR))
        return {each for each in called if not _is_step(each)}

    def through_partial(self, part: Part, call: Use) -> Use:
        """`partial(register, TABLE)` counts as the call that it prepares."""
        function = dict(call.arguments).get(0)
        if function is None or "functools.partial" not in self._names.of(part, call).external:
            return call
        rest = [(place - 1 if isinstance(place, int) else place, use) for place, use in call.arguments if place != 0]
        return replace(function, how=How.CALL, arguments=tuple(rest))

    def called(self, part: Part, use: Use) -> Iterator[Part]:
        """The bodies that calling a name may run, and the statements that say what the name is."""
        use = self.through_partial(part, use)
        meaning = self._names.of(part, use)
        if meaning.attribute or (use.scope is Scope.PARAMETER and "." in use.name):
            yield from self._methods.get(use.name.rpartition(".")[2], ())
            return
        for binding in meaning.definitions:
            bodies = [child for child in binding.part.children if child.kind is Kind.BODY]
            if isinstance(binding.node, ast.ClassDef):
                yield from (body for body in bodies if body.label.startswith("__"))
                yield binding.part  # for its bases
            elif isinstance(binding.node, Function):
                yield from (body for body in bodies if body.node is binding.node)
            elif part.kind is not Kind.BODY or self._is_step_with_options(binding.part):
                yield binding.part  # such as `retrying = step(retries=9)`
                yield from bodies
                yield from self._methods.get("__call__", ())

    def _is_step_with_options(self, part: Part) -> bool:
        match part.node:
            case ast.Assign(value=ast.Call(ast.Name() | ast.Attribute(), [])):
                return any(self._names.of(part, use).external & STEP_DECLARERS for use in part.uses)
        return False

    def _find_bodies(self, part: Part, call: ast.Call) -> list[Part]:
        """The functions that may get this call's arguments. Where the class is not known, a method's name counts."""
        match call.func:
            case ast.Attribute(ast.Call(ast.Name("super")), method) if part.parent is not None:
                return self._inherited(part.parent, method)
        meaning = self._variables.resolve(part, root(call.func) or "")
        if isinstance(call.func, ast.Attribute) and (meaning.attribute or not dotted(call.func)):
            return [] if meaning.external else self._methods_of(part, call.func, meaning)
        if not dotted(call.func):
            return []
        found = [body for symbol in meaning.symbols for body in self._inner_functions.get(symbol, ())]
        for binding in meaning.definitions:
            for child in binding.part.children:
                is_constructor = isinstance(binding.node, ast.ClassDef) and child.label == "__init__"
                is_lambda = isinstance(binding.node, ast.Assign) and binding.node.value is child.node
                if child.kind is Kind.BODY and (child.node is binding.node or is_constructor or is_lambda):
                    found.append(child)
        return [body for body in found if not _is_step(body)]

    def _methods_of(self, part: Part, method: ast.Attribute, meaning: Meaning) -> list[Part]:
        named = self._methods.get(method.attr, [])
        if not named:
            return []
        if dotted(method.value) in ("self", "cls") and part.parent and isinstance(part.parent.node, ast.ClassDef):
            cls = part.parent
            related = [
                each for each in named if each.parent is cls or (each.parent and cls in self._bases(each.parent))
            ]
            return related + self._inherited(cls, method.attr)
        if method.attr in _STANDARD_METHODS:
            # Most calls of `get` or `append` go to a dict or a list, so the source must show the class.
            classes = {each.part for maker in self._makers(meaning) for each in maker.definitions}
            classes |= {each.part for each in meaning.definitions}
            for call in part.calls:
                classes |= {each.part for each in self._variables.resolve(part, dotted(call.func) or "").definitions}
            return [
                each for each in named if any(each.parent is cls or each.parent in self._bases(cls) for cls in classes)
            ]
        return named

    def _inherited(self, cls: Part, method: str) -> list[Part]:
        return [body for body in self._methods.get(method, ()) if body.parent in self._bases(cls)]

    def _find_bases(self, cls: Part) -> set[Part]:
        bases: set[Part] = set()
        unvisited = [cls]
        while unvisited:
            part = unvisited.pop()
            for base in getattr(part.node, "bases", ()):
                found = {each.part for each in self._names.resolve(part.module, root(base) or "").definitions}
                unvisited += found - bases
                bases |= found
        return bases

    def function_of(self, symbol: str) -> list[Part]:
        """The body, if the symbol is a plain function."""
        module, _, name = symbol.partition(":")
        definitions = [each.part for each in self._names.modules[module].bindings.get(name, ())]
        bodies = [each.children[0] for each in definitions if isinstance(each.node, Function)]
        return [body for body in bodies if body.role is Role.FUNCTION]

    def class_of(self, part: Part, call: ast.Call) -> ast.ClassDef | None:
        """The class, if the call makes an object of one of the project's."""
        meaning = self._variables.resolve(part, dotted(call.func) or "")
        classes = [each.node for each in meaning.definitions if isinstance(each.node, ast.ClassDef)]
        return classes[0] if classes and not meaning.attribute else None

    def goes_to_package(self, part: Part, call: ast.Call) -> bool:
        """Whether the call may run a package's code, of which the build knows nothing."""
        meaning = self._variables.resolve(part, root(call.func) or "")
        if "functools.partial" in meaning.external and call.args:
            meaning = self._variables.resolve(part, root(call.args[0]) or "")
        if root(call.func) == "super":
            return False
        if meaning.external:
            return _is_unknown_package(meaning)
        makers = self._makers(meaning)
        if any(maker.external for maker in makers):
            return any(map(_is_unknown_package, makers))
        if not isinstance(call.func, ast.Attribute) or (dotted(call.func) and not meaning.attribute):
            return False
        if any(isinstance(binding.node, Function) for binding in meaning.definitions) and dotted(call.func):
            return False  # such as `charge.options(…)`
        method = call.func.attr
        is_known = method in self._methods or method in _STANDARD_METHODS or method in LOGGING_METHODS
        return not is_known and not method.startswith("model_")

    def leaves_classes_unchanged(self, part: Part, call: ast.Call) -> bool:
        """Whether a call that goes to a package is known not to change the classes that it gets."""
        meaning = self._variables.resolve(part, root(call.func) or "")
        called = meaning.external or {name for maker in self._makers(meaning) for name in maker.external}
        called = called or self._external_bases(meaning)
        known = _CLASS_READERS | HARMLESS_PACKAGES
        is_partial = "functools.partial" in called
        return bool(called) and not is_partial and all(is_within(name, known) for name in filter(is_package, called))

    def _external_bases(self, meaning: Meaning) -> set[str]:
        """If the name is one of the project's classes, where the methods that it inherits come from."""
        classes = {each.part for each in meaning.definitions if isinstance(each.node, ast.ClassDef)}
        classes |= {base for cls in classes for base in self._bases(cls)}
        found = set()
        for cls in classes:
            for base in getattr(cls.node, "bases", ()):
                found |= self._names.resolve(cls.module, root(base) or "").external
        return found

    def _makers(self, meaning: Meaning) -> list[Meaning]:
        """What is called to give a variable its value."""
        makers = []
        for binding in meaning.definitions:
            match binding.part.node:
                case ast.Assign(value=ast.Call() as call) | ast.AnnAssign(value=ast.Call() as call):
                    makers.append(self._names.resolve(binding.part.module, root(call) or ""))
        return makers


def _is_step(part: Part) -> bool:
    return part.kind is Kind.BODY and part.role in (Role.NATIVE_STEP, Role.HOSTED_STEP)


def _is_unknown_package(meaning: Meaning) -> bool:
    return any(is_package(name) and not is_within(name, HARMLESS_PACKAGES) for name in meaning.external)
