"""Notes the names that a statement changes, such as `TABLE` in `TABLE["a"].append(1)`."""

import ast

from . import syntax
from .names import Names
from .parts import How, Module, Part, Scope, Use
from .scopes import Scopes
from .syntax import dotted


class ChangeFinder:
    def __init__(self, module: Module, names: Names, scopes: Scopes) -> None:
        self._module = module
        self._names = names
        self._scopes = scopes

    def note(self, part: Part, cls: ast.ClassDef | None, node: ast.expr, changed: ast.expr | None) -> None:
        """A change through a variable also changes what that variable was taken from.

        `changed` is the object that changes, if `node` is only its item, attribute or method.
        """
        part.changed.append(changed or node)
        is_rebinding = isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load)
        unvisited, seen = [node], set()
        while unvisited:
            expression = unvisited.pop()
            name = syntax.root(expression)
            if name is None or name in seen:
                continue
            seen.add(name)
            self._note_name(part, name.partition(".__dict__")[0], node.lineno)
            if self._scopes.defining(name) not in (None, self._scopes.innermost):
                part.changes_captured = True
            if self._is_own_namespace(name, expression):
                part.uses.append(Use(self._module.name, Scope.ABSOLUTE, How.CHANGE, node.lineno))
            if cls and _is_shared(cls, name) and not (is_rebinding and name.count(".") == 1):
                self._note_name(part, cls.name, node.lineno)
            if syntax.is_call_of(expression, name):
                part.uses += [Use(each, Scope.ABSOLUTE, How.CHANGE, node.lineno) for each in self._shares(name)]
            if value := self._scopes.value_of(name):
                unvisited += [each for each in _alternatives(value) if not self._is_copy(each)]

    def _note_name(self, part: Part, name: str, line: int) -> None:
        part.attributes.update(name.split(".")[1:])
        if use := self._scopes.as_use(name, How.CHANGE, line):
            part.uses.append(use)

    def _is_own_namespace(self, name: str, expression: ast.expr) -> bool:
        return name == "globals" or (name == "sys.modules" and "sys.modules[__name__]" in ast.unparse(expression))

    def _is_copy(self, value: ast.expr) -> bool:
        """Whether the expression makes a new value. A call does, unless it looks up one that exists."""
        if not isinstance(value, ast.Call):
            return False
        if isinstance(value.func, ast.Attribute) and value.func.attr in ("get", "items", "setdefault", "values"):
            return False
        name = dotted(value.func) or ""
        return name.rpartition(".")[2] not in ("getcontext", "globals") and not self._shares(name)

    def _shares(self, function: str) -> list[str]:
        """If this is a getter of the project's own, the absolute names of what it gives to every caller."""
        meaning = self._names.resolve(self._module, function)
        shared = []
        for binding in () if self._scopes.defining(function) or meaning.attribute else meaning.definitions:
            shared += [f"{binding.part.module.name}.{name}" for name in syntax.shared_results(binding.node)]
        return shared


def _alternatives(value: ast.expr) -> list[ast.expr]:
    match value:
        case ast.IfExp(_, first, second):
            return _alternatives(first) + _alternatives(second)
        case ast.BoolOp(_, values):
            return [each for operand in values for each in _alternatives(operand)]
    return [value]


def _is_shared(cls: ast.ClassDef, name: str) -> bool:
    """Whether a name such as `cls.registry` is a variable of the class itself, and not a field of each object."""
    owner, _, rest = name.partition(".")
    attribute = rest.partition(".")[0]
    for statement in cls.body if owner in ("self", "cls") else ():
        match statement:
            case ast.Assign([ast.Name(variable)], value) if variable == attribute:
                return not isinstance(value, ast.Constant)
            case ast.AnnAssign(ast.Name(variable), hint) if variable == attribute:
                return owner == "cls" or "ClassVar" in ast.unparse(hint)
    return False
