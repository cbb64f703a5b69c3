"""Whether a package could change what a module's variable holds. It could, unless the source shows otherwise."""

import ast
from collections.abc import Iterator

from .names import Names
from .parts import Binding, Function, Module
from .paths import DEEP, Key, Path, join, key_of, may_be_same
from .rules import is_within
from .syntax import callee, dotted, in_scope, root

_IMMUTABLE_TYPES = {
    *("bool", "bytes", "complex", "date", "datetime", "Decimal", "float", "frozenset", "int", "Literal", "Optional"),
    *("Path", "range", "str", "time", "timedelta", "tuple", "UUID"),
}
_IMMUTABLE_RESULTS = {"abs", "len", "max", "min", "round", "sum"}
_MODULES_OF_IMMUTABLES = {
    *("datetime", "decimal.Decimal", "fractions", "json.dumps", "logging.getLogger", "math", "os", "pathlib"),
    *("pydantic.TypeAdapter", "re", "reprise", "string", "textwrap", "typing", "urllib.parse", "uuid", "zoneinfo"),
}
"""What these make cannot change, or not in a way that affects the results of workflow code."""


class Mutability:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._known: dict[tuple[str, Path], bool] = {}

    def of(self, symbol: str, path: Path) -> bool:
        if (symbol, path) not in self._known:
            self._known[symbol, path] = False  # for a variable that is defined in terms of itself
            module, _, name = symbol.partition(":")
            bindings = self._names.modules[module].bindings.get(name)
            self._known[symbol, path] = not bindings or any(self._of_binding(each, path) for each in bindings)
        return self._known[symbol, path]

    def _of_binding(self, binding: Binding, path: Path) -> bool:
        module = binding.part.module
        if isinstance(binding.node, Function) or binding.target is not None:
            return False
        if isinstance(binding.node, ast.ClassDef):
            return self._of_class(module, binding.node, path)
        match binding.part.node:
            case ast.AnnAssign(_, hint) if _is_immutable_hint(hint):
                return False
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                chosen = [value for target, value in zip(targets, values, strict=True) if target is binding.node]
                return not chosen or self._of_value(module, chosen[0], path)
            case ast.Assign(value=value) | ast.AnnAssign(value=value) | ast.AugAssign(value=value) if value:
                return self._of_value(module, value, path)
        return True

    def _of_value(self, module: Module, value: ast.expr, path: Path) -> bool:
        if name := dotted(value):
            return any(self.of(symbol, join(words, path)) for symbol, words in self._names.resolve(module, name).paths)
        is_whole = not path or path[0] is DEEP
        match value:
            case ast.Constant() | ast.JoinedStr() | ast.Compare() | ast.UnaryOp() | ast.Lambda():
                return False
            case ast.BinOp(first, _, second) | ast.IfExp(_, first, second):
                return self._of_value(module, first, path) or self._of_value(module, second, path)
            case ast.BoolOp(_, operands):
                return any(self._of_value(module, each, path) for each in operands)
            case ast.Subscript(owner, index):
                return self._of_value(module, owner, join((key_of(index),), path))
            case ast.Tuple(items):
                return any(self._of_value(module, each, path if is_whole else path[1:]) for each in items)
            case ast.List(items) | ast.Set(items) if items and not is_whole:
                return any(self._of_value(module, each, path[1:]) for each in items)
            case ast.Dict(keys, values) if not is_whole and None not in keys:
                items = [each for key, each in zip(keys, values, strict=True) if may_be_same(key_of(key), path[0])]
                return not items or any(self._of_value(module, each, path[1:]) for each in items)
            case ast.Call():
                return self._of_call(module, value, path)
        return True

    def _of_call(self, module: Module, call: ast.Call, path: Path) -> bool:
        meaning = self._names.resolve(module, root(call) or "")
        if meaning.external:
            is_logger = (dotted(call.func) or "").endswith("get_logger")
            return not is_logger and not all(is_within(name, _MODULES_OF_IMMUTABLES) for name in meaning.external)
        if isinstance(call.func, ast.Attribute) and hasattr(str, call.func.attr) and "split" not in call.func.attr:
            return self._of_value(module, call.func.value, (DEEP,))
        if isinstance(call.func, ast.Attribute) and call.func.attr == "options":
            return self._of_value(module, call.func.value, (DEEP,))
        if not meaning.definitions or meaning.attribute:
            return dotted(call.func) not in _IMMUTABLE_TYPES | _IMMUTABLE_RESULTS
        return any(self._of_result(each, path) for each in meaning.definitions)

    def _of_result(self, definition: Binding, path: Path) -> bool:
        module, node = definition.part.module, definition.node
        if isinstance(node, ast.ClassDef):
            is_whole = not path or path[0] is DEEP
            return (is_whole and not _is_frozen(node)) or self._of_fields(module, node, path)
        if not isinstance(node, Function) or node.returns is None:
            return True
        if _is_immutable_hint(node.returns):
            return False
        types = self._names.resolve(module, dotted(node.returns) or "").definitions
        return len(types) != 1 or not isinstance(types[0].node, ast.ClassDef) or self._of_result(types[0], path)

    def _of_class(self, module: Module, cls: ast.ClassDef, path: Path) -> bool:
        """Only a plain class that holds variables counts as a value. `Effects.lends_classes` covers the others."""
        if any((dotted(base) or "").endswith(("Enum", "Flag")) for base in cls.bases):
            return False
        if path and path[0] is not DEEP:
            return self._of_fields(module, cls, path)
        return not cls.bases and not cls.decorator_list and any(isinstance(each, ast.Assign) for each in cls.body)

    def _of_fields(self, module: Module, cls: ast.ClassDef, path: Path) -> bool:
        key = path[0] if path else DEEP
        if items := _items_of_new_container(cls, key):
            return any(self._of_item(module, cls, each) for each in items)
        fields = [(hint, value) for name, hint, value in _fields(cls) if may_be_same(name, key)]
        for hint, value in fields:
            if hint is not None and _is_immutable_hint(hint):
                continue
            if value is None or self._of_value(module, value, path if key is DEEP else path[1:]):
                return True
        return not fields

    def _of_item(self, module: Module, cls: ast.ClassDef, item: ast.expr) -> bool:
        match item:
            case ast.Attribute(ast.Name("self"), field):
                return self._of_fields(module, cls, (field, DEEP))
        return not isinstance(item, ast.Constant | ast.JoinedStr)


def _items_of_new_container(cls: ast.ClassDef, name: Key) -> list[ast.expr]:
    """For a property such as `headers`, which makes another dict or list each time."""
    for statement in cls.body:
        match statement:
            case ast.FunctionDef(body=[*_, ast.Return(ast.Dict(_, items) | ast.List(items))]) if statement.name == name:
                is_property = list(map(dotted, statement.decorator_list)) == ["property"]
                returns = [node for node in in_scope(statement.body) if isinstance(node, ast.Return)]
                return items if is_property and len(returns) == 1 else []
    return []


def _fields(cls: ast.ClassDef) -> Iterator[tuple[str, ast.expr | None, ast.expr | None]]:
    """The name, hint and value of each. The value is `None` where each object may be given another."""
    for statement in cls.body:
        match statement:
            case ast.Assign([ast.Name(name)], value):
                yield name, None, value
            case ast.AnnAssign(ast.Name(name), hint):
                yield name, hint, None
            case ast.FunctionDef(name, decorator_list=[ast.Name("property" | "classmethod" | "staticmethod")]):
                yield name, statement.returns, None
            case ast.FunctionDef("__init__"):
                hints = {parameter.arg: parameter.annotation for parameter in statement.args.args}
                for node in in_scope(statement.body):
                    match node:
                        case ast.Assign([ast.Attribute(ast.Name("self"), name)], ast.Name(parameter)):
                            yield name, hints.get(parameter), None
                        case ast.Assign([ast.Attribute(ast.Name("self"), name)], value):
                            yield name, None, value if isinstance(value, ast.Constant | ast.Call) else None
                        case ast.AnnAssign(ast.Attribute(ast.Name("self"), name), hint):
                            yield name, hint, None


def _is_frozen(cls: ast.ClassDef) -> bool:
    options = [*cls.keywords, *(each for call in cls.decorator_list for each in getattr(call, "keywords", ()))]
    is_tuple = any((dotted(callee(base)) or "").endswith("NamedTuple") for base in cls.bases)
    return is_tuple or any(ast.unparse(option) == "frozen=True" for option in options)


def _is_immutable_hint(hint: ast.expr) -> bool:
    match hint:
        case ast.Constant(value):
            return not isinstance(value, str)
        case ast.BinOp(left, _, right):
            return _is_immutable_hint(left) and _is_immutable_hint(right)
        case ast.Subscript(generic, inner):
            name = (dotted(generic) or "").rpartition(".")[2]
            items = inner.elts if isinstance(inner, ast.Tuple) else [inner]
            is_container = name in ("ClassVar", "Final", "frozenset", "Optional", "tuple")
            return name == "Literal" or (is_container and all(map(_is_immutable_hint, items)))
    return (dotted(hint) or "").rpartition(".")[2] in _IMMUTABLE_TYPES
