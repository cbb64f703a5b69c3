"""Native steps that are made from an expression, as in `step(mailer.send)` or `step(partial(fetch, client))`.

The expression may hold native clients, and the component needs only the signature. So the step gets a plain function
with that signature, which is defined beside the original one, where its type hints mean the same.
"""

import ast
from copy import deepcopy
from dataclasses import dataclass, replace

from .names import Names
from .parts import Binding, Function, Module
from .rules import is_package
from .steps import Steps
from .syntax import all_arguments, defined_name, dotted, in_scope, parameters, root


@dataclass(frozen=True)
class _Target:
    """The function that a step runs in the end."""

    module: Module
    statement: ast.stmt
    """The top-level statement that holds it."""
    function: Function
    has_name: bool = True
    bound_count: int = 0
    """How many of its first parameters have been given a value."""
    bound_names: frozenset[str] = frozenset()


def replace_callables(module: Module, names: Names, steps: Steps) -> bool:
    """Changes the trees of this module and of the functions' modules. Returns whether it changed any."""
    for statement in list(module.tree.body):
        calls = [node for node in ast.walk(statement) if isinstance(node, ast.Call) and node.args]
        for call in calls:
            if steps.makes_native_step(module, call):
                _replace_argument(module, statement, call, _Resolver(names, _inner_names(statement), module))
    return bool(module.replaced)


def _replace_argument(module: Module, statement: ast.stmt, call: ast.Call, resolver: "_Resolver") -> None:
    value = call.args[0]
    if resolver.is_plain_function(module, value):
        return
    if target := resolver.find(module, value):
        module.replaced[call] = [value]
        _use_signature(module, statement, call, target)
    elif isinstance(value, ast.Call) and resolver.is_partial(module, value):
        # The function is not known, as in a loop. The component still reads its signature, but never calls it.
        if _has_starred_argument(value):
            return
        module.replaced[call] = all_arguments(value)[1:]
        value.args[1:] = [ast.copy_location(ast.Constant(None), each) for each in value.args[1:]]
        for keyword in value.keywords:
            keyword.value = ast.copy_location(ast.Constant(None), keyword.value)


def _has_starred_argument(call: ast.Call) -> bool:
    return any(isinstance(each, ast.Starred) for each in call.args) or any(each.arg is None for each in call.keywords)


def _inner_names(statement: ast.stmt) -> set[str | None]:
    """The names that may mean something else within the statement than they do in its module."""
    nodes = list(ast.walk(statement))
    names = {defined_name(node) for node in nodes} | {node.arg for node in nodes if isinstance(node, ast.arg)}
    return names - set(map(defined_name, getattr(statement, "targets", ())))


class _Resolver:
    def __init__(self, names: Names, hidden: set[str | None], module: Module) -> None:
        self._names = names
        self._hidden = {(module, name) for name in hidden}
        self._seen: set[ast.AST] = set()

    def is_plain_function(self, module: Module, value: ast.expr) -> bool:
        definition = self._definition(module, value)
        return definition is not None and isinstance(definition.node, Function)

    def is_partial(self, module: Module, call: ast.Call) -> bool:
        return bool(call.args) and "functools.partial" in self._names.resolve(module, dotted(call.func) or "").external

    def find(self, module: Module, value: ast.expr) -> _Target | None:
        if value in self._seen:
            return None
        self._seen.add(value)
        if isinstance(value, ast.Call):
            return self._find_result(module, value)
        definition = self._definition(module, value)
        if definition is None and isinstance(value, ast.Attribute):
            return self._find_method(self._class_of(module, value.value), value.attr)
        if definition is None:
            return None
        match definition.part.node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() as function if _keeps_signature(definition, self._names):
                return _Target(definition.part.module, function, function)
            case ast.Assign([ast.Name()], assigned) | ast.AnnAssign(_, _, ast.expr() as assigned):
                return self.find(definition.part.module, assigned)
        return None

    def _find_result(self, module: Module, call: ast.Call) -> _Target | None:
        if self.is_partial(module, call):
            target = self.find(module, call.args[0])
            keywords = [keyword.arg for keyword in call.keywords if keyword.arg]
            if target is None or _has_starred_argument(call):
                return None
            count = target.bound_count + len(call.args) - 1
            return replace(target, bound_count=count, bound_names=target.bound_names.union(keywords))
        if any(map(is_package, self._names.resolve(module, root(call) or "").external)):
            # A package's wrapper is taken to keep the signature, as it is when it is a decorator under `@step`.
            return self.find(module, call.args[0]) if len(call.args) == 1 else None
        maker = self._definition(module, call.func)
        if maker is not None and isinstance(maker.node, Function):
            inner = _returned_function(maker.node)
            return _Target(maker.part.module, maker.node, inner) if inner else None
        target = self._find_method(maker, "__call__")
        return target and replace(target, has_name=False)

    def _definition(self, module: Module, expression: ast.expr) -> Binding | None:
        name = dotted(expression) or ""
        meaning = self._names.resolve(module, name)
        if (module, name.partition(".")[0]) in self._hidden or len(meaning.definitions) != 1 or meaning.attribute:
            return None
        definition = meaning.definitions[0]
        return definition if definition.part.parent is None else None

    def _class_of(self, module: Module, owner: ast.expr) -> Binding | None:
        if isinstance(owner, ast.Call):
            return self._definition(module, owner.func)
        found = self._definition(module, owner)
        match found and found.part.node:
            case ast.Assign(value=ast.Call(maker)) | ast.AnnAssign(value=ast.Call(maker)) if found:
                return self._definition(found.part.module, maker)
        return found

    def _find_method(self, cls: Binding | None, name: str) -> _Target | None:
        if cls is None or not isinstance(cls.node, ast.ClassDef) or cls.node not in cls.part.module.tree.body:
            return None
        for node in cls.node.body:
            if isinstance(node, Function) and node.name == name:
                is_static = "staticmethod" in map(dotted, node.decorator_list)
                return _Target(cls.part.module, cls.node, node, bound_count=0 if is_static else 1)
        # With several bases, the order in which Python searches them is not worth guessing.
        base = self._definition(cls.part.module, cls.node.bases[0]) if len(cls.node.bases) == 1 else None
        return None if base is cls else self._find_method(base, name)


def _keeps_signature(definition: Binding, names: Names) -> bool:
    """A decorator of the project's own might give the function other parameters."""
    decorators = getattr(definition.node, "decorator_list", ())
    return all(names.resolve(definition.part.module, root(each) or "").external for each in decorators)


def _returned_function(maker: Function) -> Function | None:
    """The inner function that a factory returns, if it does nothing else with it."""
    nodes = in_scope(maker.body)
    match [node.value for node in nodes if isinstance(node, ast.Return)]:
        case [ast.Name(name)] if not maker.decorator_list:
            inner = [node for node in nodes if isinstance(node, Function) and node.name == name]
            mentions = [node for node in nodes if isinstance(node, ast.Name) and node.id == name]
            if len(inner) == len(mentions) == 1 and not inner[0].decorator_list:
                return None if _has_local_hints(maker, inner[0]) else inner[0]
    return None


def _has_local_hints(maker: Function, inner: Function) -> bool:
    local = {*map(defined_name, in_scope(maker.body)), *(parameter.arg for parameter in parameters(maker))}
    signature = [inner.args, *filter(None, [inner.returns])]
    return any(isinstance(node, ast.Name) and node.id in local for each in signature for node in ast.walk(each))


def _use_signature(module: Module, statement: ast.stmt, call: ast.Call, target: _Target) -> None:
    home = target.module
    owner = getattr(target.statement, "name", "")
    title = owner if target.statement is target.function else f"{owner}.{target.function.name}"
    function = deepcopy(target.function)
    bound = _remove_bound_parameters(function.args, target)
    function.name = "_".join(["", title.replace(".", "_"), *bound, "step"])
    function.decorator_list = []
    docstring = function.body[:1] if ast.get_docstring(function) else []
    function.body = docstring + ast.parse(f"__reprise_removed__('`{title}`')").body
    if function.name not in map(defined_name, home.tree.body):
        home.tree.body.insert(home.tree.body.index(target.statement) + 1, function)
    if home is not module:
        importing = ast.parse(f"from {home.name} import {function.name}").body[0]
        module.tree.body.insert(module.tree.body.index(statement), importing)

    call.args[0] = ast.copy_location(ast.Name(function.name, ast.Load()), call)
    options = call.func if isinstance(call.func, ast.Call) else call
    if all(keyword.arg != "name" for keyword in options.keywords):
        options.keywords.append(ast.keyword("name", ast.Constant(target.function.name if target.has_name else None)))


def _remove_bound_parameters(arguments: ast.arguments, target: _Target) -> list[str]:
    """Gives their names."""
    positional = [*arguments.posonlyargs, *arguments.args]
    bound = {each.arg for each in positional[: target.bound_count]} | target.bound_names
    with_defaults = zip(positional[len(positional) - len(arguments.defaults) :], arguments.defaults, strict=True)
    arguments.defaults = [default for each, default in with_defaults if each.arg not in bound]
    by_keyword = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    arguments.kw_defaults = [default for each, default in by_keyword if each.arg not in bound]
    arguments.posonlyargs = [each for each in arguments.posonlyargs if each.arg not in bound]
    arguments.args = [each for each in arguments.args if each.arg not in bound]
    arguments.kwonlyargs = [each for each in arguments.kwonlyargs if each.arg not in bound]
    return sorted(bound - {"self", "cls"})
