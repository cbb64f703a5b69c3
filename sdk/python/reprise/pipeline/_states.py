"""How a pipeline runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Unpack, overload

from .._ask import ask
from .._attribute import Attribute
from .._decision import Decision, Target, complete, go_to
from .._failure import invalid
from .._json import encode
from .._options import WorkflowOptions
from .._workflow import Workflow, define
from ._layout import Layout
from ._stages import Object, Stage

_DATA = Attribute[Any]("data")
_EXTRA_DATA = Attribute[Any]("extra_data")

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


@dataclass
class _Progress:
    """The input of a callback's state."""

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
        item = _from_run_input(given)
        _publish(item)
        return _advance(layout, 0, _Progress(item))

    start.__doc__ = stages.__doc__
    workflow = define(start, {"name": name, "kind": "gateway", "next": layout.edges(0), **options})
    for state, (_, after) in layout.calls.items():
        workflow.state(name=state, next=layout.edges(after))(_state_function(layout, state))
    return workflow


def _from_run_input(given: Any) -> Object[Any]:
    if not isinstance(given, dict):
        return Object(given)
    extra_data = given.get("extra_data") or {}
    if given.keys() - {"data", "extra_data"} or not isinstance(extra_data, dict):
        raise invalid('a pipeline takes `{"data": …, "extra_data": {…}}`; put the item under `data`')
    return Object(given.get("data"), extra_data)


def _state_function(layout: Layout, state: str) -> Callable[[_Progress], Decision[Any]]:
    call, after = layout.calls[state]

    def run_callback(progress: _Progress) -> Decision[Any]:
        result = call.step(progress.object, call.arguments)
        item, trail = Object(result["data"], result["extra_data"]), progress.trail
        _publish(item)
        match _halt(item, result["halt"]) if "halt" in result else "next":
            case "same":
                return _enter(state, _Progress(item, trail))
            case "previous":
                return _enter(trail[-1] if trail else state, _Progress(item, trail[:-1]))
            case "restart":
                return _advance(layout, 0, _Progress(item))
        return _advance(layout, after, _Progress(item, [*(earlier for earlier in trail if earlier != state), state]))

    return run_callback


def _halt(item: Object[Any], message: str) -> str:
    """Lets a person change the item, and gives their choice of where to go on."""
    answer = ask("continue", dict[str, Any], message=message, data=item, form=_CONTINUE_FORM).answer
    item.data = answer.get("data", item.data)
    item.extra_data = answer.get("extra_data", item.extra_data)
    _publish(item)
    return str(answer.get("from", "next"))


def _publish(item: Object[Any]) -> None:
    _DATA.set(item.data)
    _EXTRA_DATA.set(item.extra_data)


def _advance(layout: Layout, position: int, progress: _Progress) -> Decision[Any]:
    state = layout.next(position, progress.object)
    return complete(progress.object) if state is None else _enter(state, progress)


def _enter(state: str, progress: _Progress) -> Decision[Any]:
    return go_to(Target(state, encode(progress)))
