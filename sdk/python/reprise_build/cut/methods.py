"""Steps that are bound methods, as in `send = step(mailer.send)`.

The object may hold native clients, and the component needs only the method's signature. So the step gets a plain
function with that signature, which is defined beside the class, where its type hints mean the same.
"""

import ast
from copy import deepcopy

from .names import Names
from .parts import Binding, Function, Module
from .steps import Steps
from .syntax import dotted


def replace_bound_methods(module: Module, names: Names, steps: Steps) -> bool:
    """Changes the trees of this module and of the classes' modules. Returns whether it changed any."""
    is_changed = False
    for statement in list(module.tree.body):
        match statement:
            case ast.Assign(value=ast.Call(args=[ast.Attribute(owner, method)]) as call):
                found = _class_of(module, owner, names) if steps.makes_native_step(module, call) else None
                definition = found and _find_method(found, method, names)
                if definition:
                    _replace(module, statement, call, *definition)
                    is_changed = True
    return is_changed


def _definition(module: Module, expression: ast.expr, names: Names) -> Binding | None:
    meaning = names.resolve(module, dotted(expression) or "")
    return meaning.definitions[0] if len(meaning.definitions) == 1 and not meaning.attribute else None


def _class_of(module: Module, owner: ast.expr, names: Names) -> Binding | None:
    if isinstance(owner, ast.Call):
        return _definition(module, owner.func, names)
    found = _definition(module, owner, names)
    if (
        found
        and isinstance(found.part.node, ast.Assign | ast.AnnAssign)
        and isinstance(found.part.node.value, ast.Call)
    ):
        return _definition(found.part.module, found.part.node.value.func, names)
    return found


def _find_method(cls: Binding | None, name: str, names: Names) -> tuple[Module, ast.ClassDef, Function] | None:
    if cls is None or not isinstance(cls.node, ast.ClassDef) or cls.node not in cls.part.module.tree.body:
        return None
    for node in cls.node.body:
        if isinstance(node, Function) and node.name == name:
            return cls.part.module, cls.node, node
    # With several bases, the order in which Python searches them is not worth guessing.
    base = _definition(cls.part.module, cls.node.bases[0], names) if len(cls.node.bases) == 1 else None
    return None if base is cls else _find_method(base, name, names)


def _replace(
    module: Module, statement: ast.stmt, call: ast.Call, home: Module, cls: ast.ClassDef, method: Function
) -> None:
    function = deepcopy(method)
    function.name = f"_{cls.name}_{method.name}_step"
    if "staticmethod" not in map(dotted, method.decorator_list):
        del (function.args.posonlyargs or function.args.args)[:1]
    function.decorator_list = []
    function.body = ast.parse(f"__reprise_removed__('`{cls.name}.{method.name}`')").body
    home.tree.body.insert(home.tree.body.index(cls) + 1, function)
    if home is not module:
        importing = ast.parse(f"from {home.name} import {function.name}").body[0]
        module.tree.body.insert(module.tree.body.index(statement), importing)

    call.args[0] = ast.copy_location(ast.Name(function.name, ast.Load()), call)
    options = call.func if isinstance(call.func, ast.Call) else call
    if all(keyword.arg != "name" for keyword in options.keywords):
        options.keywords.append(ast.keyword("name", ast.Constant(method.name)))
