"""Questions about syntax trees."""

import ast
from collections.abc import Iterable, Iterator
from functools import cache

from .parts import Function, Kind, Module, Part

_NOT_ENTERED = (ast.Name, ast.Constant, ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)


def dotted(node: ast.AST) -> str | None:
    """Spells `a.b.c`, also where `getattr` has a literal name."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(value, attribute) | ast.Call(ast.Name("getattr"), [value, ast.Constant(str(attribute)), *_]):
            owner = dotted(value)
            return owner and f"{owner}.{attribute}"
    return None


def root(node: ast.AST) -> str | None:
    """The dotted name that an expression such as `a.b["c"].d()` begins with."""
    while (name := dotted(node)) is None:
        match node:
            case ast.Call(ast.Name("vars"), [inner]):
                node = inner
            case ast.Attribute(inner) | ast.Subscript(inner) | ast.Call(inner) | ast.Starred(inner):
                node = inner
            case _:
                return None
    return name


def is_call_of(node: ast.AST, name: str) -> bool:
    return any(isinstance(each, ast.Call) and dotted(each.func) == name for each in ast.walk(node))


@cache
def shared_results(node: ast.AST) -> list[str]:
    """The module's variables that a function returns. One that caches its result stands for that itself."""
    if isinstance(node, ast.ClassDef):
        is_singleton = any(isinstance(each, Function) and each.name == "__new__" for each in node.body)
        return [node.name] if is_singleton else []
    if not isinstance(node, Function):
        return []
    if not all((dotted(callee(each)) or "").endswith("cache") for each in node.decorator_list):
        return []  # It may be a step, whose caller gets a copy.
    nodes = in_scope(node.body)
    own = {*map(defined_name, nodes), *(parameter.arg for parameter in parameters(node))}
    own -= {name for each in nodes if isinstance(each, ast.Global) for name in each.names}
    values = [each.value for each in nodes if isinstance(each, ast.Return) and each.value]
    returned = [root(value) for value in values if not isinstance(value, ast.Call)]
    shared = [name for name in returned if name and name.partition(".")[0] not in own]
    return [*shared, node.name] if node.decorator_list else shared


def callee(node: ast.expr) -> ast.expr:
    """Gives `step` for both `step` and `step(retries=1)`."""
    return node.func if isinstance(node, ast.Call) else node


def in_scope(nodes: Iterable[ast.AST]) -> list[ast.AST]:
    """Every node, but not those inside a function or class, nor the variables of a comprehension."""
    found = list(nodes)
    for node in found:
        if isinstance(node, ast.comprehension):
            found += [node.iter, *node.ifs]
        elif not isinstance(node, _NOT_ENTERED):
            found += ast.iter_child_nodes(node)
    return found


def has_inner_function(node: ast.AST) -> bool:
    """It looks only at statements, which is much quicker than `in_scope`."""
    blocks = (getattr(node, name, ()) for name in ("body", "orelse", "finalbody", "handlers", "cases"))
    return any(isinstance(each, Function) or has_inner_function(each) for block in blocks for each in block)


def defined_name(node: ast.AST) -> str | None:
    """The name that this node itself defines, unless it is an import."""
    match node:
        case ast.Name(name, ast.Store()) | ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
            return name
        case ast.ExceptHandler(name=name) | ast.MatchAs(name=name) | ast.MatchStar(name) | ast.MatchMapping(rest=name):
            return name
    return None


def imported(module: Module, statement: ast.Import | ast.ImportFrom, alias: ast.alias) -> tuple[str, str]:
    """The name that an import defines, and the absolute name that it stands for."""
    if isinstance(statement, ast.ImportFrom):
        source = module.absolute(statement)
        return alias.asname or alias.name, source if alias.name == "*" else f"{source}.{alias.name}".lstrip(".")
    first = alias.name.partition(".")[0]
    return (alias.asname, alias.name) if alias.asname else (first, first)


def parameters(function: Function | ast.Lambda) -> list[ast.arg]:
    arguments = function.args
    starred = filter(None, (arguments.vararg, arguments.kwarg))
    return [*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs, *starred]


def defaults(function: Function | ast.Lambda) -> list[tuple[ast.arg, ast.expr]]:
    arguments = function.args
    positional = zip(reversed([*arguments.posonlyargs, *arguments.args]), reversed(arguments.defaults), strict=False)
    by_keyword = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    return [*positional, *((parameter, default) for parameter, default in by_keyword if default)]


def parameter_at(function: Function | ast.Lambda, position: int | str) -> str | None:
    """The parameter that gets the argument with this position or keyword."""
    if isinstance(position, str):
        return position
    positional = [*function.args.posonlyargs, *function.args.args]
    return positional[position].arg if position < len(positional) else None


def takes_receiver(body: Part) -> bool:
    """Whether its first parameter is an object or a class that no argument gives, unlike in `def register(cls)`."""
    assert isinstance(body.node, Function | ast.Lambda)
    is_top_level_function = body.parent is not None and body.parent.node is body.node
    names = [parameter.arg for parameter in parameters(body.node)]
    return names[:1] in (["self"], ["cls"]) and not is_top_level_function


def call_arguments(call: ast.Call) -> Iterator[tuple[int | str, ast.expr]]:
    """Each argument whose position or keyword is known."""
    for position, argument in enumerate(call.args):
        if isinstance(argument, ast.Starred):
            break
        yield position, argument
    yield from ((keyword.arg, keyword.value) for keyword in call.keywords if keyword.arg)


def all_arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def first_line(statement: ast.stmt) -> int:
    return min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])


def never_true(test: ast.expr) -> bool:
    """Whether this is the test of an `if` whose body no import runs."""
    match test:
        case ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant("__main__")]):
            return True
    return (dotted(test) or "").rpartition(".")[2] == "TYPE_CHECKING"


def is_jump_within(part: Part, loop: Part) -> bool:
    """Whether a statement holds a `break` or `continue` that may belong to the loop."""
    outer = part.parent
    while outer is not None and not isinstance(outer.node, ast.For):
        outer = outer.parent
    if outer is not loop or part.kind is not Kind.STATEMENT or isinstance(part.node, ast.If | ast.For | Function):
        return False
    return any(isinstance(node, ast.Break | ast.Continue) for node in ast.walk(part.node))
