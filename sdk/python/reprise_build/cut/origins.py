"""The variables that an expression's value, or something inside it, is taken from."""

import ast
from typing import NamedTuple

from .calls import Calls
from .parts import Part
from .paths import ANY, DEEP, Key, Path, join, key_of, may_be_same
from .rules import PURE_MODULES, is_within
from .syntax import all_arguments, dotted, root
from .variables import RESULT, Variables, local_symbol

_SHALLOW_COPIES = {"copy", "dict", "frozenset", "iter", "list", "reversed", "set", "sorted", "tuple", "values"}
_GIVE_AN_ITEM = {"choice", "getattr", "max", "min", "next"}
_GIVE_AN_ARGUMENT = {"cast", "nullcontext", "vars"}
_GIVE_NEW_VALUES = {"bool", "deepcopy", "dumps", "float", "format", "int", "join", "keys", "len", "repr", "str"}
_MODEL_CLASS_METHODS = {"model_json_schema", "model_validate", "model_validate_json"}


class Origin(NamedTuple):
    """What a value has at the path `at` may be the object that the variable `symbol` has at `path`."""

    at: Path
    symbol: str
    path: Path


def inside(origins: list[Origin], key: Key) -> list[Origin]:
    """The origins of a container that has such a value under this key."""
    return [origin._replace(at=join((key,), origin.at)) for origin in origins]


def item(origins: list[Origin], key: Key) -> list[Origin]:
    """The origins of what such a value has under this key."""
    found = []
    for origin in origins:
        if not origin.at:
            found.append(origin._replace(path=join(origin.path, (key,))))
        elif origin.at[0] is DEEP:
            found.append(origin)
        elif may_be_same(origin.at[0], key):
            found.append(origin._replace(at=origin.at[1:]))
    return found


def _copied(origins: list[Origin]) -> list[Origin]:
    return inside(item(origins, ANY), ANY)


class Origins:
    def __init__(self, calls: Calls, variables: Variables) -> None:
        self._calls = calls
        self._variables = variables

    def of(self, part: Part, value: ast.expr) -> list[Origin]:
        if name := dotted(value):
            return [Origin((), symbol, join(path, ())) for symbol, path in self._variables.resolve(part, name).paths]
        match value:
            case ast.Attribute(owner, attribute):
                return item(self.of(part, owner), attribute)
            case ast.Subscript(owner, ast.Slice()) | ast.Starred(owner):
                return _copied(self.of(part, owner))
            case ast.Subscript(owner, index):
                return item(self.of(part, owner), key_of(index))
            case ast.NamedExpr(_, inner) | ast.Await(inner):
                return self.of(part, inner)
            case ast.IfExp(_, first, second):
                return self._of_all(part, [first, second])
            case ast.BoolOp(_, operands):
                return self._of_all(part, operands)
            case ast.BinOp(left, ast.Add() | ast.BitOr() | ast.Mult(), right):
                return _copied(self._of_all(part, [left, right]))
            case ast.ListComp(each) | ast.SetComp(each) | ast.GeneratorExp(each) | ast.DictComp(_, each):
                return inside(self.of(part, each), ANY)
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return self._of_sequence(part, items, has_fixed_order=isinstance(value, ast.Tuple))
            case ast.Dict():
                return self._of_dict(part, value)
            case ast.Call():
                return self._of_call(part, value)
        return []

    def module_variables(self, part: Part, target: ast.Attribute) -> list[str]:
        """The symbols that a target such as `config.TABLE` is."""
        return [symbol for symbol, path in self._variables.resolve(part, dotted(target) or "").paths if not path]

    def _of_all(self, part: Part, values: list[ast.expr]) -> list[Origin]:
        return [origin for value in values for origin in self.of(part, value)]

    def _of_sequence(self, part: Part, items: list[ast.expr], *, has_fixed_order: bool) -> list[Origin]:
        found = []
        for position, each in enumerate(items):
            if isinstance(each, ast.Starred):
                has_fixed_order = False
                found += self.of(part, each)
            else:
                found += inside(self.of(part, each), str(position) if has_fixed_order else ANY)
        return found

    def _of_dict(self, part: Part, table: ast.Dict) -> list[Origin]:
        found = []
        for key, value in zip(table.keys, table.values, strict=True):
            origins = self.of(part, value)
            found += _copied(origins) if key is None else inside(origins, key_of(key))
        return found

    def _of_call(self, part: Part, call: ast.Call) -> list[Origin]:
        bodies = self._calls.bodies(part, call)
        results = [
            Origin((), local_symbol(each, "self" if each.label == "__init__" else RESULT), ()) for each in bodies
        ]
        meaning = self._variables.resolve(part, root(call) or "")
        if cls := self._calls.class_of(part, call):
            return results + self._of_instance(part, call, cls, has_constructor=bool(bodies) and not cls.bases)
        if bodies and isinstance(call.func, ast.Name):
            return results
        if not all(is_within(name, {*PURE_MODULES, "random"}) for name in meaning.external):
            return []  # What a package is given already counts as changed.
        return results + self._of_standard_call(part, call, is_method=not meaning.external)

    def _of_instance(self, part: Part, call: ast.Call, cls: ast.ClassDef, *, has_constructor: bool) -> list[Origin]:
        found = []
        for statement in cls.body:  # An object shares the variables of its class.
            match statement:
                case ast.Assign([ast.Name(name), *_]) | ast.AnnAssign(ast.Name(name), _, ast.expr()):
                    found += inside(item(self.of(part, call.func), name), name)
        if not has_constructor:
            found += inside(self._of_all(part, call.args), ANY)
            for keyword in call.keywords:
                origins = self.of(part, keyword.value)
                found += inside(origins, keyword.arg) if keyword.arg else _copied(origins)
        return found

    def _is_own_class_method(self, part: Part, call: ast.Call) -> bool:
        meaning = self._variables.resolve(part, dotted(call.func) or "")
        is_on_class = any(isinstance(each.node, ast.ClassDef) for each in meaning.definitions)
        is_direct = all(len(words) == 1 for _, words in meaning.paths)
        return is_on_class and is_direct and bool(self._calls.bodies(part, call))

    def _of_standard_call(self, part: Part, call: ast.Call, *, is_method: bool) -> list[Origin]:
        name = call.func.attr if isinstance(call.func, ast.Attribute) else dotted(call.func)
        owner = self.of(part, call.func.value) if is_method and isinstance(call.func, ast.Attribute) else []
        if name in _MODEL_CLASS_METHODS or self._is_own_class_method(part, call):
            owner = []  # `Settings.load()` does not hold its class, unless the method's own result shows that.
        positional = self._of_all(part, call.args)
        if name in _GIVE_NEW_VALUES:
            return []
        if name in ("get", "pop", "setdefault") and call.args:
            return item(owner, key_of(call.args[0])) + self._of_all(part, call.args[1:])
        if name in _GIVE_AN_ITEM or name == "pop":
            return item(owner + positional, ANY) + self._of_all(part, call.args[1:])
        if name in _GIVE_AN_ARGUMENT:
            return positional
        if name in _SHALLOW_COPIES:
            return _copied(owner + positional) + inside(self._of_all(part, [each.value for each in call.keywords]), ANY)
        # Any other result, such as that of `zip` or `partial`, is new, but may hold what it was made from.
        made_from = owner + self._of_all(part, all_arguments(call))
        return [Origin((ANY, DEEP), origin.symbol, join(origin.path, (DEEP,))) for origin in made_from]
