"""What a part does while its module loads, also through the functions that it calls."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache

from .aliases import Aliases
from .names import Meaning, Names
from .parts import Function, How, Kind, Part, Role, Scope, Use
from .rules import (
    INTERPRETER,
    INTERPRETER_SETTINGS,
    LOGGING_METHODS,
    MODULES_WITH_OUTPUT_SETTINGS,
    MODULES_WITH_SETTINGS,
    is_within,
)
from .steps import STEP_DECLARERS, WORKFLOW_DECLARERS
from .syntax import callee, dotted, parameter_at, parameters


@dataclass
class Effect:
    declarers: set[str] = field(default_factory=set)
    changes: set[str] = field(default_factory=set)
    """Symbols, and the names of standard modules. `module:*` stands for any symbol of a module."""
    may_change: set[str] = field(default_factory=set)
    mutates: set[str] = field(default_factory=set)
    """Symbols whose object it changes, so that any alias sees the change."""
    changes_within: set[str] = field(default_factory=set)
    """Symbols that hold an object which it changes."""

    def add(self, other: "Effect") -> bool:
        """Returns whether that added anything."""
        before = self._size()
        self.declarers |= other.declarers
        self.changes |= other.changes
        self.may_change |= other.may_change
        self.mutates |= other.mutates
        self.changes_within |= other.changes_within
        return self._size() > before

    def _size(self) -> int:
        return sum(map(len, (self.declarers, self.changes, self.may_change, self.mutates, self.changes_within)))


class Effects:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._aliases = Aliases(names)
        self._makes_changing_closure = cache(self._find_changing_closure)
        self._known: dict[Part, Effect] = {}
        self._of_calls: dict[Part, Effect] = {}
        self._callees = cache(self._find_callees)
        self._changed_parameters: dict[Part, set[str]] = {}
        self._methods: dict[str, list[Part]] = {}
        for module in names.modules.values():
            for part in module.parts:
                for child in part.children if isinstance(part.node, ast.ClassDef) else ():
                    if child.kind is Kind.BODY:
                        self._methods.setdefault(child.label, []).append(child)

    def declares_step(self, part: Part) -> bool:
        return bool(self.of(part).declarers & STEP_DECLARERS)

    def is_under_step(self, decorator: Part) -> bool:
        """Whether a decorator wraps the step's body, and so belongs to the step."""
        assert decorator.parent and decorator.body
        siblings = [each for each in decorator.parent.children if each.kind is Kind.DECORATOR]
        siblings = [each for each in siblings if each.body is decorator.body]
        declaring = [position for position, each in enumerate(siblings) if self.declares_step(each)]
        if not declaring:
            return decorator.body.role is Role.NATIVE_STEP
        return decorator.body.role is not Role.HOSTED_STEP and siblings.index(decorator) > declaring[0]

    def of(self, part: Part) -> Effect:
        if part not in self._known:
            effect = self._known[part] = Effect()
            for each in [part, *(child for child in part.children if child.kind is Kind.DECORATOR)]:
                for use in each.uses:
                    self._note(effect, each, use, is_direct=True)
                for callee_part in self._callees(each):
                    effect.add(self._when_called(callee_part))
            effect.changes |= self._aliases.changed_with(effect.mutates, effect.changes_within)
        return self._known[part]

    def _when_called(self, start: Part) -> Effect:
        """Works out the effects of all the code that this part may call, and passes each on to its callers."""
        new, unvisited = [], [start]
        while unvisited:
            part = unvisited.pop()
            if part not in self._of_calls:
                effect = self._of_calls[part] = Effect()
                for use in part.uses:
                    self._note(effect, part, use, is_direct=False)
                new.append(part)
                unvisited += self._callees(part)
        callers: dict[Part, list[Part]] = {}
        for part in new:
            for each in self._callees(part):
                callers.setdefault(each, []).append(part)
        changed = dict.fromkeys(callers)
        while changed:
            part, _ = changed.popitem()
            for caller in callers.get(part, ()):
                if self._of_calls[caller].add(self._of_calls[part]):
                    changed[caller] = None
        return self._of_calls[start]

    def run_by(self, start: Part) -> set[Part]:
        """This part, and the code that it may call."""
        found, unvisited = {start}, [start]
        while unvisited:
            new = self._callees(unvisited.pop()) - found
            found |= new
            unvisited += new
        return found

    def _find_callees(self, part: Part) -> set[Part]:
        called = {each for use in part.uses if use.how is How.CALL for each in self._called(part, use)}
        if part.kind is Kind.BODY:
            called.update(child for child in part.children if child.kind in (Kind.BODY, Kind.DECORATOR))
        steps = (Role.NATIVE_STEP, Role.HOSTED_STEP)
        return {each for each in called if each.kind is not Kind.BODY or each.role not in steps}

    def _through_partial(self, part: Part, call: Use) -> Use:
        """`partial(register, TABLE)` counts as the call that it prepares."""
        function = dict(call.arguments).get(0)
        if function is None or "functools.partial" not in self._names.of(part, call).external:
            return call
        rest = [(place - 1 if isinstance(place, int) else place, use) for place, use in call.arguments if place != 0]
        return replace(function, how=How.CALL, arguments=tuple(rest))

    def _called(self, part: Part, use: Use) -> Iterator[Part]:
        use = self._through_partial(part, use)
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

    def _note(self, effect: Effect, part: Part, use: Use, *, is_direct: bool) -> None:
        if use.how is How.IMPORT:
            return
        meaning = self._names.of(part, use)
        effect.declarers |= meaning.external & (STEP_DECLARERS | WORKFLOW_DECLARERS)
        if use.how is How.CHANGE and _is_logger(meaning):
            effect.may_change |= meaning.symbols
        elif use.how is How.CHANGE:
            effect.changes |= meaning.symbols | _namespaces(meaning) | _modules(meaning, MODULES_WITH_SETTINGS)
            if not use.is_rebinding:
                effect.mutates |= meaning.symbols
        elif use.how is How.CHANGE_WITHIN and not _is_logger(meaning):
            effect.changes_within |= meaning.symbols
        elif use.how is How.PASS and is_direct:
            effect.may_change |= _mutable(meaning)
        elif use.how is How.CALL:
            for changed in self._changed_by_call(part, use):
                symbols = self._names.of(part, changed).symbols
                effect.changes |= symbols
                effect.mutates |= symbols
                if self._changes_within_parameter(part, use):
                    effect.changes_within |= symbols
            if any(self._makes_changing_closure(binding.part) for binding in meaning.definitions):
                effect.changes_within |= meaning.symbols
            if meaning.external & INTERPRETER_SETTINGS:
                effect.changes.add(INTERPRETER)
            if is_direct and meaning.attribute:
                effect.may_change |= _mutable(meaning)
            if is_direct and isinstance(part.node, ast.Expr):
                effect.changes |= _modules(meaning, MODULES_WITH_SETTINGS)
            if isinstance(part.node, ast.Expr) or use.name.rpartition(".")[2] in LOGGING_METHODS:
                effect.may_change |= _modules(meaning, MODULES_WITH_OUTPUT_SETTINGS)

    def _find_changing_closure(self, definition: Part) -> bool:
        """Whether a statement such as `TABLE, register = make()` may give a function that changes what it captured."""
        if not isinstance(definition.node, ast.Assign | ast.AnnAssign):
            return False
        return any(part.changes_captured for part in self.run_by(definition))

    def _changes_within_parameter(self, part: Part, call: Use) -> bool:
        code = {each for body in self._called(part, call) for each in self.run_by(body)}
        return any(use.how is How.CHANGE_WITHIN and use.scope is Scope.PARAMETER for each in code for use in each.uses)

    def _changed_by_call(self, part: Part, call: Use) -> Iterator[Use]:
        """The arguments of a call, and the object of a method, that the project's own code changes."""
        call = self._through_partial(part, call)
        meaning = self._names.of(part, call)
        for body in self._called(part, call):
            if not isinstance(body.node, Function) or body.kind is not Kind.BODY:
                continue
            changed = self._parameters_changed_by(body)
            if not changed:
                continue
            first = next((parameter.arg for parameter in parameters(body.node)), None)
            skipped = 1 if first in ("self", "cls") else 0
            if skipped and first in changed and (meaning.attribute or call.scope is Scope.PARAMETER):
                yield call
            for place, argument in call.arguments:
                if parameter_at(body.node, place + skipped if isinstance(place, int) else place) in changed:
                    yield argument

    def _parameters_changed_by(self, body: Part) -> set[str]:
        if body not in self._changed_parameters:
            changed = self._changed_parameters[body] = set()
            for part in [body, *(child for child in body.children if child.kind is Kind.DECORATOR)]:
                uses = [use for use in part.uses if use.how is How.CHANGE]
                uses += [each for use in part.uses if use.how is How.CALL for each in self._changed_by_call(part, use)]
                changed.update(use.name.partition(".")[0] for use in uses if use.scope is Scope.PARAMETER)
        return self._changed_parameters[body]


def _modules(meaning: Meaning, wanted: set[str]) -> set[str]:
    return {module for name in meaning.external if (module := is_within(name, wanted))}


def _namespaces(meaning: Meaning) -> set[str]:
    """For a change such as `setattr(config, name, value)`, which does not show the name."""
    return {f"{module.name}:*" for module in meaning.whole}


def _is_logger(meaning: Meaning) -> bool:
    """Its settings change only what is printed, so workflow code can do without those that it cannot have."""
    values = [binding.node.value for binding in meaning.definitions if isinstance(binding.node, ast.Assign)]
    return any((dotted(callee(value)) or "").endswith(("getLogger", "get_logger")) for value in values)


def _mutable(meaning: Meaning) -> set[str]:
    def is_fixed(node: ast.AST) -> bool:
        return isinstance(node, Function) or (isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant))

    return set() if all(is_fixed(binding.node) for binding in meaning.definitions) else meaning.symbols
