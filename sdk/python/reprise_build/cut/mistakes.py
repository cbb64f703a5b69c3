"""Code that would build, and then not do what it seems to."""

import ast

from ..errors import BuildError
from .names import Names
from .parts import Function, Module
from .steps import Steps
from .syntax import callee, dotted, parameter_at, root

_TAKE_AWAITABLES = {f"asyncio.{name}" for name in ("create_task", "ensure_future", "gather", "shield", "wait_for")}


def check_module(module: Module, names: Names, steps: Steps) -> None:
    for node in ast.walk(module.tree):
        if isinstance(node, ast.ClassDef):
            _check_methods(module, node, steps)
        elif isinstance(node, ast.Call) and (waits := [each for each in node.args if isinstance(each, ast.Call)]):
            _check_waits(module, node, waits, names)


def _check_methods(module: Module, cls: ast.ClassDef, steps: Steps) -> None:
    for node in cls.body:
        if not isinstance(node, Function) or parameter_at(node, 0) != "self":
            continue
        if any(steps.role(module, decorator) for decorator in node.decorator_list):
            raise BuildError(
                f"{module.path}:{node.lineno}: `{node.name}` is under `@step`, so it gets no `self`\n"
                f"Remove the decorator, and below the class write `{node.name} = step({cls.name}(…).{node.name})`."
            )


def _check_waits(module: Module, call: ast.Call, arguments: list[ast.Call], names: Names) -> None:
    """`wait_for(CHANNEL.receive(), 60)` would wait for the message before the timeout began."""
    function = dotted(call.func) or ""
    if not function.endswith(".create_task") and not names.resolve(module, function).external & _TAKE_AWAITABLES:
        return
    for argument in arguments:
        if instead := _starting_form(module, dotted(argument.func) or "", names):
            raise BuildError(
                f"{module.path}:{argument.lineno}: `{dotted(argument.func)}` would hold up every task "
                f"before `{function}` begins\nCall `{instead}` in its place."
            )


def _starting_form(module: Module, function: str, names: Names) -> str | None:
    meaning = names.resolve(module, function)
    if "reprise.ask" in meaning.external:
        return "start_ask"
    if "reprise.sleep" in meaning.external:
        return "asyncio.sleep"
    for definition in meaning.definitions if meaning.attribute == "receive" else ():
        match definition.part.node:
            case ast.Assign(value=value) | ast.AnnAssign(value=value) if value:
                if "reprise.Channel" in names.resolve(definition.part.module, root(callee(value)) or "").external:
                    return f"{function.removesuffix('.receive')}.start_receive"
    return None
