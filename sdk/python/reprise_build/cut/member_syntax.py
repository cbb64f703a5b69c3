"""Recognises the dicts, classes and tables of functions that can be divided into members."""

import ast
from collections.abc import Iterator

from .names import Names
from .parts import Binding, Function, Module
from .paths import Path, key_of
from .syntax import callee, defined_name, dotted, in_scope, parameter_at, parameters

_RECORD_BASES = {"pydantic.BaseModel", "typing.NamedTuple"}


def find_members(module: Module, names: Names) -> dict[ast.AST, tuple[str, Path]]:
    """The expression of each member, with its owner's name and its path."""
    members: dict[ast.AST, tuple[str, Path]] = {}
    for statement in module.tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                found = [*_of_dict(value, ()), *_of_object(module, value, names)]
            case ast.ClassDef(name) if _is_plain_class(module, statement, names):
                found = list(class_members(statement))
            case _:
                continue
        members.update({value: (name, path) for value, path in found if _can_be_left_out(value)})
    return members


def _can_be_left_out(value: ast.expr) -> bool:
    defines_name = any(isinstance(node, ast.NamedExpr) for node in ast.walk(value))
    return not defines_name and not isinstance(value, ast.Constant)


def _of_dict(table: ast.expr, path: Path) -> Iterator[tuple[ast.expr, Path]]:
    if not isinstance(table, ast.Dict):
        return
    for key, value in zip(table.keys, table.values, strict=True):
        if key is not None and isinstance(value, ast.Dict):
            yield from _of_dict(value, (*path, key_of(key)))
        elif key is not None:
            yield value, (*path, key_of(key))


def _of_object(module: Module, call: ast.expr, names: Names) -> Iterator[tuple[ast.expr, Path]]:
    """The keyword arguments of a call that only stores them."""
    if not isinstance(call, ast.Call):
        return
    cls = class_called(module, call, names)
    if cls is None:
        only_stores = dotted(call.func) == "dict" or is_namespace(module, call, names)
    else:
        assert isinstance(cls.node, ast.ClassDef)
        is_record = bool(cls.node.decorator_list) or "NamedTuple" in " ".join(map(ast.unparse, cls.node.bases))
        only_stores = is_record and not {"__init__", "__new__", "__post_init__"} & set(map(defined_name, cls.node.body))
    if only_stores:
        yield from ((keyword.value, (keyword.arg,)) for keyword in call.keywords if keyword.arg)


def class_members(cls: ast.ClassDef) -> Iterator[tuple[ast.expr, Path]]:
    for statement in cls.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                if not name.startswith("_") and name != "model_config":  # Those are read without being named.
                    yield value, (name,)
            case ast.FunctionDef("__init__"):
                for each in statement.body:
                    match each:
                        case ast.Assign([ast.Attribute(ast.Name("self"), name)], value):
                            yield value, (name,)
                        case ast.AnnAssign(ast.Attribute(ast.Name("self"), name), _, ast.expr() as value):
                            yield value, (name,)


def is_namespace(module: Module, call: ast.Call, names: Names) -> bool:
    return "types.SimpleNamespace" in names.resolve(module, dotted(call.func) or "").external


def _is_plain_class(module: Module, cls: ast.ClassDef, names: Names) -> bool:
    """Whether nothing but its own methods can read its variables unseen, as another base or decorator might."""
    bases = [names.resolve(module, dotted(base) or "").external for base in cls.bases]
    decorators = [names.resolve(module, dotted(callee(each)) or "").external for each in cls.decorator_list]
    has_plain_bases = all(base & _RECORD_BASES for base in bases)
    return has_plain_bases and not cls.keywords and all("dataclasses.dataclass" in each for each in decorators)


def class_called(module: Module, call: ast.Call, names: Names) -> Binding | None:
    meaning = names.resolve(module, dotted(call.func) or "")
    match meaning.definitions:
        case [Binding(part, ast.ClassDef() as cls) as binding] if not meaning.attribute:
            return binding if _is_plain_class(part.module, cls, names) else None
    return None


def returned_function(factory: ast.AST) -> ast.AST | None:
    match getattr(factory, "body", None):
        case [*_, ast.FunctionDef(name) as inner, ast.Return(ast.Name(returned))] if name == returned:
            return inner
    return None


def table_filled_by(decorator: Function) -> str | None:
    """The table, if all that the decorator does with its function is to store it there, and to return it."""
    function = parameter_at(decorator, 0)
    table = None
    harmless: set[ast.AST | None] = set()
    for node in ast.walk(decorator):
        match node:
            case ast.Assign([ast.Subscript(owner)], ast.Name(name) as value) if name == function and table is None:
                table = dotted(owner)
                harmless.add(value)
            case ast.Attribute(value, "__name__" | "__doc__"):
                harmless.add(value)
    harmless.update(node.value for node in decorator.body if isinstance(node, ast.Return))
    uses = {node for node in ast.walk(decorator) if isinstance(node, ast.Name) and node.id == function}
    own = {*map(defined_name, in_scope(decorator.body)), *(each.arg for each in parameters(decorator))}
    return table if table and uses <= harmless and table.partition(".")[0] not in own else None


def functions_by_name(table: ast.expr) -> list[ast.expr]:
    """The functions in `{each.__name__: each for each in (first, second)}`."""
    match table:
        case ast.DictComp(ast.Attribute(key, "__name__"), value, [ast.comprehension(target, items, [])]):
            if dotted(key) == dotted(value) == dotted(target) and isinstance(items, ast.List | ast.Tuple):
                return items.elts
    return []
