"""How a pipeline runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Unpack, overload

from .._attribute import Attribute
from .._decision import Decision, Target, complete, go_to
from .._failure import invalid
from .._future import Future
from .._host import durable
from .._json import Json, encode
from .._options import WorkflowOptions
from .._shapes import shape_of
from .._tree import Tree, Verbatim, dump, load
from .._workflow import Workflow, define
from ._layout import Layout
from ._stages import Object, Stage

_DATA = Attribute[Json]("data")
_EXTRA_DATA = Attribute[Json]("extra_data")

_CONTINUE_FORM = {
    "type": "object",
    "properties": {
        "from": {"type": "string", "enum": ["next", "same", "previous", "restart"], "default": "next"},
        "data": {},
        "extra_data": {"type": "object"},
    },
    "additionalProperties": False,
}

Pipeline = Workflow[[Any], Object[Any]]

_Item = dict[str, Tree]
"""An object as the pipeline's states pass it on, unread."""


@dataclass
class _Progress:
    """What the input of a callback's state must fit."""

    object: Object[Any]
    trail: list[str] = field(default_factory=list)
    """The states that ran before, the latest last. Each is listed once, so a loop does not make it grow."""


@overload
def pipeline(stages: Callable[[], Stage], /) -> Pipeline: ...
@overload
def pipeline(**options: Unpack[WorkflowOptions]) -> Callable[[Callable[[], Stage]], Pipeline]: ...
def pipeline(stages: Any = None, /, **options: Any) -> Any:
    """Declares a workflow from a function that lists its stages. Its input and output are `{"data", "extra_data"}`."""
    return (lambda stages: _declare(stages, options)) if stages is None else _declare(stages, options)


def _declare(stages: Callable[[], Stage], options: dict[str, Any]) -> Pipeline:
    name = options.get("name", stages.__name__)
    layout = Layout(name, stages())

    def start(given: Any = None) -> Decision[Object[Any]]:
        item = _from_run_input(load(encode(given)))
        _publish(item)
        return _advance(layout, 0, item, [])

    start.__doc__ = stages.__doc__
    workflow = define(start, {"name": name, "kind": "gateway", "next": layout.edges(0), **options})
    workflow._signature.input = Verbatim(shape_of(Any))
    for state, (_, after) in layout.calls.items():
        declared = workflow.state(name=state, next=layout.edges(after))(_state_function(layout, state))
        declared._signature.input = Verbatim(shape_of(_Progress))
    return workflow


def _from_run_input(given: Tree) -> _Item:
    if not isinstance(given, dict):
        return {"data": given, "extra_data": {}}
    extra_data = given.get("extra_data") or {}
    if given.keys() - {"data", "extra_data"} or not isinstance(extra_data, dict):
        raise invalid('a pipeline takes `{"data": …, "extra_data": {…}}`; put the item under `data`')
    return {"data": given.get("data"), "extra_data": extra_data}


def _state_function(layout: Layout, state: str) -> Callable[[Json], Decision[Any]]:
    call, after = layout.calls[state]

    def run_callback(given: Json) -> Decision[Any]:
        progress = load(given.text)
        trail = progress.get("trail", [])
        result = load(call.step(dump({"object": progress["object"], "arguments": load(call.arguments.text)})).text)
        item = {"data": result["data"], "extra_data": result["extra_data"]}
        _publish(item)
        match _halt(item, result.get("action", "continue"), result["halt"]) if "halt" in result else "next":
            case "same":
                return _enter(state, item, trail)
            case "previous":
                return _enter(trail[-1] if trail else state, item, trail[:-1])
            case "restart":
                return _advance(layout, 0, item, [])
        return _advance(layout, after, item, [*(earlier for earlier in trail if earlier != state), state])

    return run_callback


def _halt(item: _Item, action: str, message: str) -> str:
    """Lets a person change the item, and gives their choice of where to go on."""
    options = dump({"message": message, "data": item, "form": _CONTINUE_FORM})
    reply: Future[Json] = Future(durable.ask(action, options.text), shape_of(Json))
    answer = load(reply.result().text)["answer"]
    item.update({key: answer[key] for key in item if key in answer})
    _publish(item)
    return str(answer.get("from", "next"))


def _publish(item: _Item) -> None:
    _DATA.set(dump(item["data"]))
    _EXTRA_DATA.set(dump(item["extra_data"]))


def _advance(layout: Layout, position: int, item: _Item, trail: list[str]) -> Decision[Any]:
    written = dump(item)
    state = layout.next(position, written)
    return complete(written) if state is None else _enter(state, item, trail)


def _enter(state: str, item: _Item, trail: list[str]) -> Decision[Any]:
    return go_to(Target(state, dump({"object": item, "trail": trail}).text))
