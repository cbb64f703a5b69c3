"""What a part does while its module loads, also through the functions that it calls."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache

from .aliases import Aliases, Reference, Search
from .calls import Calls
from .configuration import configured_packages
from .mutability import Mutability
from .names import Meaning, Names
from .parts import Function, How, Kind, Part, Role, Scope, Use
from .paths import ANY, DEEP
from .rules import (
    INTERPRETER,
    INTERPRETER_SETTINGS,
    LOGGING_METHODS,
    MODULES_WITH_OUTPUT_SETTINGS,
    MODULES_WITH_SETTINGS,
    is_within,
)
from .steps import STEP_DECLARERS, WORKFLOW_DECLARERS
from .syntax import callee, dotted, parameter_at, parameters, takes_receiver
from .variables import Variables, is_local


@dataclass
class Effect:
    declarers: set[str] = field(default_factory=set)
    changes: set[str] = field(default_factory=set)
    """Symbols, and the names of standard modules. `module:*` stands for any symbol of a module."""
    may_change: set[str] = field(default_factory=set)
    configured: set[str] = field(default_factory=set)
    """The packages whose own state it changes."""
    mutated: set[Reference] = field(default_factory=set)
    """The objects that it changes, so that any alias sees the change."""
    lent: set[Reference] = field(default_factory=set)
    """The objects that it gives to a package, which could change them."""
    exposed: set[Reference] = field(default_factory=set)
    """Those of `lent` that go to a package which is not known to leave classes as they are."""
    called: set[Reference] = field(default_factory=set)
    """The values that it calls, such as the items of a list of functions."""

    def add(self, other: "Effect") -> bool:
        """Returns whether that added anything."""
        before = self._size()
        self.declarers |= other.declarers
        self.changes |= other.changes
        self.may_change |= other.may_change
        self.configured |= other.configured
        self.mutated |= other.mutated
        self.lent |= other.lent
        self.exposed |= other.exposed
        self.called |= other.called
        return self._size() > before

    def _size(self) -> int:
        names = len(self.declarers) + len(self.changes) + len(self.may_change) + len(self.configured)
        return names + len(self.mutated) + len(self.lent) + len(self.exposed) + len(self.called)


class Effects:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._variables = Variables(names)
        self.calls = Calls(names, self._variables)
        self._aliases = Aliases(self.calls, self._variables)
        self._mutability = Mutability(names)
        self._makes_changing_closure = cache(self._find_changing_closure)
        self.of = cache(self._find_effect)
        self._without_aliases = cache(self._find_without_aliases)
        self._of_calls: dict[Part, Effect] = {}
        self._changed_parameters: dict[Part, set[str]] = {}
        self.lends = cache(self._find_lent_symbols)
        self.lends_classes = cache(self._find_lent_classes)

    def declares_step(self, part: Part) -> bool:
        return bool(self._without_aliases(part).declarers & STEP_DECLARERS)

    def is_under_step(self, decorator: Part) -> bool:
        """Whether a decorator wraps the step's body, and so belongs to the step."""
        assert decorator.parent and decorator.body
        siblings = [each for each in decorator.parent.children if each.kind is Kind.DECORATOR]
        siblings = [each for each in siblings if each.body is decorator.body]
        declaring = [position for position, each in enumerate(siblings) if self.declares_step(each)]
        if not declaring:
            return decorator.body.role is Role.NATIVE_STEP
        return decorator.body.role is not Role.HOSTED_STEP and siblings.index(decorator) > declaring[0]

    def _find_effect(self, part: Part) -> Effect:
        effect = Effect()
        effect.add(self._without_aliases(part))
        if not self.declares_step(part):
            for body in self._called_indirectly(part, effect):
                effect.add(replace(self._when_called(body), declarers=set()))
        effect.changes |= self._symbols_of(effect.mutated, part, Search(follows=self._is_worth_following))
        return effect

    def _find_without_aliases(self, part: Part) -> Effect:
        effect = Effect()
        for each in part.with_inline_parts():
            self._note_part(effect, each, is_direct=True)
            for callee_part in self.calls.callees(each):
                effect.add(self._when_called(callee_part))
        return effect

    def _called_indirectly(self, part: Part, effect: Effect) -> list[Part]:
        """The functions that a part calls through a variable, or gives to a package, which may call them."""
        symbols = self._symbols_of(effect.called | effect.lent, part, Search())
        return [body for symbol in sorted(symbols) for body in self.calls.function_of(symbol)]

    def _find_lent_symbols(self, part: Part) -> set[str]:
        """The symbols that a package could change, through what this part gives it."""
        return self._symbols_of(self.of(part).lent, part, Search(follows=self._is_mutable))

    def _find_lent_classes(self, part: Part) -> set[str]:
        """The classes on which a package could set a variable or a method, through what this part gives it."""
        return self._symbols_of(self.of(part).exposed, part, Search(reports=self._is_class))

    def _is_class(self, reference: Reference) -> bool:
        module, _, name = reference.symbol.partition(":")
        bindings = self._names.modules[module].bindings.get(name, ())
        return reference.path in ((), (DEEP,)) and any(isinstance(each.node, ast.ClassDef) for each in bindings)

    def _symbols_of(self, objects: set[Reference], part: Part, search: Search) -> set[str]:
        statement = None if part.kind is Kind.MEMBER else part  # Any statement may call the `__init__` around a member.
        return self._aliases.module_symbols(objects, statement, search)

    def _is_mutable(self, reference: Reference) -> bool:
        return is_local(reference.symbol) or self._mutability.of(reference.symbol, reference.path)

    def _is_worth_following(self, changed: Reference) -> bool:
        """Unlike a package, the project's own code shows what it changes, so any class is worth following."""
        if is_local(changed.symbol):
            return True
        module, _, name = changed.symbol.partition(":")
        meaning = self._names.resolve(self._names.modules[module], name)
        return not _is_logger(meaning) and (not meaning.definitions or bool(_mutable(meaning)))

    def _when_called(self, start: Part) -> Effect:
        """Works out the effects of all the code that this part may call, and passes each on to its callers."""
        new, unvisited = [], [start]
        while unvisited:
            part = unvisited.pop()
            if part not in self._of_calls:
                effect = self._of_calls[part] = Effect()
                self._note_part(effect, part, is_direct=False)
                new.append(part)
                unvisited += self.calls.callees(part)
        callers: dict[Part, list[Part]] = {}
        for part in new:
            for each in self.calls.callees(part):
                callers.setdefault(each, []).append(part)
        changed = dict.fromkeys(callers)
        while changed:
            part, _ = changed.popitem()
            for caller in callers.get(part, ()):
                if self._of_calls[caller].add(self._of_calls[part]):
                    changed[caller] = None
        return self._of_calls[start]

    def _note_part(self, effect: Effect, part: Part, *, is_direct: bool) -> None:
        for use in part.uses:
            self._note(effect, part, use, is_direct=is_direct)
        effect.configured |= configured_packages(part, self._variables)
        for changed in part.changed:
            effect.mutated |= self._aliases.references(part, changed, ())
        for call in part.calls:
            if self.calls.goes_to_package(part, call):
                given = self._given(part, call)
                effect.lent |= given
                if not self.calls.leaves_classes_unchanged(part, call):
                    effect.exposed |= given
            elif self._calls_variable(part, call):
                effect.called |= self._aliases.references(part, call.func, ())
        for references in (effect.mutated, effect.lent, effect.exposed, effect.called):
            references -= {each for each in references if not self._aliases.may_be_shared(each.symbol)}

    def _calls_variable(self, part: Part, call: ast.Call) -> bool:
        if isinstance(call.func, ast.Attribute) or _is_inner_function(part):
            return False
        return not self.calls.bodies(part, call) and not self.calls.class_of(part, call)

    def _given(self, part: Part, call: ast.Call) -> set[Reference]:
        """The arguments of a call, and the object whose method it is."""
        values = [*call.args, *(keyword.value for keyword in call.keywords if keyword.arg)]
        if isinstance(call.func, ast.Attribute) and call.func.attr not in LOGGING_METHODS:
            values.append(call.func.value)
        given = {each for value in values for each in self._aliases.references(part, value, (DEEP,))}
        for keyword in call.keywords:
            if keyword.arg is None:
                given |= self._aliases.references(part, keyword.value, (ANY, DEEP))
        return given

    def _note(self, effect: Effect, part: Part, use: Use, *, is_direct: bool) -> None:
        if use.how is How.IMPORT:
            return
        meaning = self._names.of(part, use)
        effect.declarers |= meaning.external & (STEP_DECLARERS | WORKFLOW_DECLARERS)
        if use.how is How.CHANGE and _is_logger(meaning):
            effect.may_change |= meaning.symbols
        elif use.how is How.CHANGE:
            effect.changes |= meaning.symbols | _namespaces(meaning) | _modules(meaning, MODULES_WITH_SETTINGS)
        elif use.how is How.PASS and is_direct:
            effect.may_change |= _mutable(meaning)
        elif use.how is How.CALL:
            for changed in self._changed_by_call(part, use):
                symbols = self._names.of(part, changed).symbols
                effect.changes |= symbols
                effect.mutated |= {Reference(symbol, ()) for symbol in symbols}
            if any(self._makes_changing_closure(binding.part) for binding in meaning.definitions):
                effect.mutated |= {Reference(symbol, (DEEP,)) for symbol in meaning.symbols}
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
        return any(part.changes_captured for part in self.calls.run_by(definition))

    def _changed_by_call(self, part: Part, call: Use) -> Iterator[Use]:
        """The arguments of a call, and the object of a method, that the project's own code changes."""
        call = self.calls.through_partial(part, call)
        meaning = self._names.of(part, call)
        for body in self.calls.called(part, call):
            if not isinstance(body.node, Function) or body.kind is not Kind.BODY:
                continue
            changed = self._parameters_changed_by(body)
            if not changed:
                continue
            first = next((parameter.arg for parameter in parameters(body.node)), None)
            skipped = 1 if takes_receiver(body) else 0
            if skipped and first in changed and (meaning.attribute or call.scope is Scope.PARAMETER):
                yield call
            for place, argument in call.arguments:
                if parameter_at(body.node, place + skipped if isinstance(place, int) else place) in changed:
                    yield argument

    def _parameters_changed_by(self, body: Part) -> set[str]:
        if body not in self._changed_parameters:
            changed = self._changed_parameters[body] = set()
            for part in body.with_inline_parts():
                uses = [use for use in part.uses if use.how is How.CHANGE]
                uses += [each for use in part.uses if use.how is How.CALL for each in self._changed_by_call(part, use)]
                changed.update(use.name.partition(".")[0] for use in uses if use.scope is Scope.PARAMETER)
        return self._changed_parameters[body]


def _is_inner_function(part: Part) -> bool:
    """A decorator's wrapper is one. It calls the function that it wraps only later."""
    return part.kind is Kind.BODY and part.parent is not None and part.parent.kind is Kind.BODY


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
