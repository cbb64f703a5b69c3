"""Workflows, with their states and handlers."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, ParamSpec, Protocol, Self, TypeVar, Unpack, overload

from . import _registry
from ._callee import Async, Callee
from ._channel import Channel
from ._decision import Decision, Target, dead_end
from ._handler import Handler
from ._host import durable
from ._options import ChildOptions, StateOptions, WorkflowOptions
from ._registry import Code, Definition
from ._run import Child, Run
from ._shapes import as_schema
from ._signature import Signature, signature_by_name

P = ParamSpec("P")
Q = ParamSpec("Q")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
U = TypeVar("U")


class State(Generic[P]):
    """A state of a workflow. Calling it gives a `Target`, for `go_to` or `spawn`."""

    def __init__(self, name: str, signature: Signature) -> None:
        self.name = name
        self._signature = signature

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Target:
        return Target(self.name, self._signature.encode(args, kwargs, trusted=True))


class _StateDecorator(Protocol):
    def __call__(self, function: Callable[P, object], /) -> State[P]: ...


class _HandlerDecorator(Protocol):
    def __call__(self, function: Callable[P, T], /) -> Handler[P, T]: ...


class Workflow(Callee, Generic[P, T_co]):
    """A function under `@workflow` or `@actor`. Calling it runs a child, and its methods declare its other parts."""

    @staticmethod
    def named(name: str, returns: type[U]) -> "Workflow[..., U]":
        """A workflow of another component."""
        return Workflow(name, signature_by_name(returns))

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> T_co:
        """Runs a child, and waits for its output."""
        return self._call(lambda: self.start(*args, **kwargs))  # type: ignore[no-any-return]

    @overload
    def start(self: "Workflow[P, Async[U]]", /, *args: P.args, **kwargs: P.kwargs) -> Child[U]: ...
    @overload
    def start(self, /, *args: P.args, **kwargs: P.kwargs) -> Child[T_co]: ...
    def start(self, /, *args: Any, **kwargs: Any) -> Child[Any]:
        """Starts a child, to talk to it or to wait for it later."""
        operation, run = durable.child(self.name, self._signature.encode(args, kwargs), self._options_text)
        return Child(operation, run, self._signature.output, self._output)

    def detach(self, /, *args: P.args, **kwargs: P.kwargs) -> Run:
        """Starts a child that nothing waits for, and that outlives this run."""
        child = self.options(on_parent_close="leave").start(*args, **kwargs)
        child.cancel()
        return child.run

    def options(self, **options: Unpack[ChildOptions]) -> Self:
        """The same workflow, with options for the runs that it starts."""
        return self._with(options)

    def again(self, /, *args: P.args, **kwargs: P.kwargs) -> Target:
        """The workflow's function is also its first state, so a run can `go_to` it."""
        return Target(self.name, self._signature.encode(args, kwargs))

    @overload
    def state(self, function: Callable[Q, object], /) -> State[Q]: ...
    @overload
    def state(self, **options: Unpack[StateOptions]) -> _StateDecorator: ...
    def state(self, function: Any = None, **options: Any) -> Any:
        """Declares a state. Entering it is a checkpoint, at which the current version takes over."""

        def declare(function: Callable[Q, object]) -> State[Q]:
            return State(*self._add(_registry.workflows[self.name].states, function, options))

        return declare if function is None else declare(function)

    @overload
    def update(self, function: Callable[Q, U], /) -> Handler[Q, U]: ...
    @overload
    def update(self, *, name: str) -> _HandlerDecorator: ...
    def update(self, function: Any = None, **options: Any) -> Any:
        """Declares a handler that may do all that a state does. A run's updates take turns."""
        return self._handler(function, {**options, "kind": "update"})

    @overload
    def query(self, function: Callable[Q, U], /) -> Handler[Q, U]: ...
    @overload
    def query(self, *, name: str) -> _HandlerDecorator: ...
    def query(self, function: Any = None, **options: Any) -> Any:
        """Declares a handler that only reads attributes and the lengths of channels."""
        return self._handler(function, {**options, "kind": "query"})

    def _handler(self, function: Callable[..., Any] | None, options: Mapping[str, Any]) -> Any:
        def declare(function: Callable[Q, U]) -> Handler[Q, U]:
            return Handler(*self._add(_registry.workflows[self.name].handlers, function, options))

        return declare if function is None else declare(function)

    def _add(
        self, table: dict[str, Code], function: Callable[..., Any], options: Mapping[str, Any]
    ) -> tuple[str, Signature]:
        name, signature = options.get("name", function.__name__), Signature(function)
        _registry.register(table, name, Code(function, signature, dict(options)), f"parts of `{self.name}`")
        return name, signature


def define(
    function: Callable[..., Any],
    options: Mapping[str, Any],
    *,
    is_actor: bool = False,
    signature: Signature | None = None,
) -> Workflow[..., Any]:
    """Registers a workflow whose first state is `function`."""
    state = dict(options)
    name, signature = state.pop("name", function.__name__), signature or Signature(function)
    declared = {"description": inspect.getdoc(function), "search": state.pop("search", {}), "actor": is_actor}
    if "form" in state:
        declared["form"] = as_schema(state.pop("form"))
    channels = _by_name(state.pop("channels", ()), name)
    start = Code(_as_constructor(function) if is_actor else function, signature, state)
    _registry.register(_registry.workflows, name, Definition(declared, {name: start}, channels=channels), "workflows")
    return Workflow(name, signature)


def _by_name(channels: Iterable[object], workflow: str) -> dict[str, Channel[Any]]:
    table: dict[str, Channel[Any]] = {}
    for channel in channels:
        if not isinstance(channel, Channel):
            raise TypeError(f'the `channels` of `{workflow}` must be channels, such as `Channel[int]("votes")`')
        if channel.name in table:
            raise ValueError(f"`{workflow}` lists two channels named `{channel.name}`; remove one")
        table[channel.name] = channel
    return table


def _as_constructor(function: Callable[..., object]) -> Callable[..., object]:
    def construct(*args: object, **kwargs: object) -> object:
        decision = function(*args, **kwargs)
        if inspect.iscoroutine(decision):
            return finish(decision)
        return dead_end() if decision is None else decision

    async def finish(constructing: Async[object]) -> object:
        decision = await constructing
        return dead_end() if decision is None else decision

    return construct


class _WorkflowDecorator(Protocol):
    @overload
    def __call__(self, function: Callable[P, Async[Decision[T]]], /) -> Workflow[P, Async[T]]: ...
    @overload
    def __call__(self, function: Callable[P, Decision[T]], /) -> Workflow[P, T]: ...
    @overload
    def __call__(self, function: Callable[P, T], /) -> Workflow[P, T]: ...


@overload
def workflow(function: Callable[P, Async[Decision[T]]], /) -> Workflow[P, Async[T]]: ...
@overload
def workflow(function: Callable[P, Decision[T]], /) -> Workflow[P, T]: ...
@overload
def workflow(function: Callable[P, T], /) -> Workflow[P, T]: ...
@overload
def workflow(**options: Unpack[WorkflowOptions]) -> _WorkflowDecorator: ...
def workflow(function: Any = None, /, **options: Any) -> Any:
    """Declares a workflow. The function is its first state, and the docstring its description."""
    return (lambda function: define(function, options)) if function is None else define(function, options)


@overload
def actor(function: Callable[P, T], /) -> Workflow[P, Any]: ...
@overload
def actor(**options: Unpack[WorkflowOptions]) -> _WorkflowDecorator: ...
def actor(function: Any = None, /, **options: Any) -> Any:
    """Declares a workflow that stays open for its handlers. Updates wait until the function, a constructor, ends."""

    def declare(function: Callable[..., object]) -> Workflow[..., Any]:
        return define(function, options, is_actor=True)

    return declare if function is None else declare(function)
