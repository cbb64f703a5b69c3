"""Talking to other runs."""

from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, overload

from ._callee import Async
from ._channel import Channel
from ._decoders import Shape
from ._future import Future, wait
from ._handler import Handler
from ._host import checked_name, durable
from ._json import Json, encode
from ._options import cancel_options
from ._shapes import shape_of

if TYPE_CHECKING:
    from ._workflow import Workflow

P = ParamSpec("P")
T = TypeVar("T")


class Run:
    """Another run in this namespace."""

    def __init__(self, id: str) -> None:  # noqa: A002 - a run's id is called that everywhere
        self.id = checked_name(id)
        self._options: dict[str, object] = {}

    def or_create(self, workflow: "Workflow[P, Any]", /, *args: P.args, **kwargs: P.kwargs) -> "Run":
        """The same run, which sends and calls start like this if it does not exist."""
        run, value = Run(self.id), Json(workflow._signature.encode(args, kwargs))
        run._options = {"create": {**workflow._options, "workflow": workflow.name, "input": value}}
        return run

    def send(self, channel: Channel[T], message: T) -> Future[None]:
        """Adds a message to one of its channels, exactly once. Wait for this only to learn whether the run took it."""
        return Future(durable.send(self.id, channel.name, channel._write(message), encode(self._options)))

    def call(self, handler: Handler[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Calls one of its handlers, and waits for the reply."""
        return handler._call(lambda: self.start_call(handler, *args, **kwargs))  # type: ignore[no-any-return]

    @overload
    def start_call(self, handler: Handler[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]: ...
    @overload
    def start_call(self, handler: Handler[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]: ...
    def start_call(self, handler: Handler[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Makes the call now. It is delivered whether or not anything waits for the reply."""
        aimed = handler._with(self._options)
        aimed._run = self.id
        return aimed.start(*args, **kwargs)

    def output(self, returns: type[T]) -> T:
        """Waits for the run to close, and gives its output or raises its `Failure`."""
        return wait(self.start_output(returns))

    def start_output(self, returns: type[T]) -> Future[T]:
        """Starts to wait for the run to close."""
        return Future(durable.await_run(self.id), shape_of(returns), f"the output of the run `{self.id}`", trusted=True)

    def cancel(self, reason: str | None = None, *, force: bool = False, again: bool = False) -> Future[None]:
        """Tells the run to stop. With `force`, it stops without the chance to compensate.

        If it has gone on after an earlier cancel, `again` also interrupts the steps and children that it waits for.
        """
        return Future(durable.cancel_run(self.id, encode(cancel_options(reason, force, again))))


class Child(Future[T]):
    """The output of a child that has started. Its `cancel` only stops the wait; `run.cancel` stops the child."""

    __slots__ = ("run",)

    def __init__(self, operation: int, run: str, shape: Shape, what: str) -> None:
        super().__init__(operation, shape, what, trusted=True)
        self.run = Run(run)
