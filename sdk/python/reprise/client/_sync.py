"""The client for plain code."""

from typing import Any, Generic, ParamSpec, TypeVar, overload

from reprise_client import _kept_values

from .._attribute import Attribute
from .._callee import Async
from .._channel import Channel
from .._handler import Handler
from .._stream import DEFAULT_STREAM, Stream
from .._workflow import Workflow
from ._api import ClientBase, HandleBase
from ._streams import Events, new_reader, read

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class RunHandle(HandleBase, Generic[T_co]):
    """A run whose output is a `T`."""

    def result(self, timeout: float | None = None) -> T_co:
        """Waits for the run to close. Gives its output, or raises its `Failure` or `TimeoutError`."""
        if skip_time := self._api.time_skipper():
            skip_time(self.id, "over")
        output: T_co = self._api.http._drive(self._api.result(self.id, self._output, timeout))
        return output

    def wait(self, timeout: float | None = None) -> dict[str, Any]:
        """Waits until the run has closed, or is `HALTED` or `RESUMABLE`, and then gives it as `show` does."""
        if skip_time := self._api.time_skipper():
            skip_time(self.id, "stopped")
        return self._api.http._drive(self._api.wait(self.id, timeout))

    @overload
    def stream(self, stream: Stream[T], *, after: int | None = None, follow: bool = True) -> Events[T]: ...
    @overload
    def stream(self, stream: str = DEFAULT_STREAM, *, after: int | None = None, follow: bool = True) -> Events[Any]: ...
    def stream(
        self, stream: Stream[Any] | str = DEFAULT_STREAM, *, after: int | None = None, follow: bool = True
    ) -> Events[Any]:
        """Follows one of its streams until the run closes, and connects again by itself.

        It begins after the event with the id `after`. Without `follow`, it ends at what the stream has now.
        """
        return read(self._api, new_reader(self.id, stream, after), follow)

    @overload
    def collect(self, stream: Stream[T], *, follow: bool = True) -> list[T]: ...
    @overload
    def collect(self, stream: str = DEFAULT_STREAM, *, follow: bool = True) -> list[Any]: ...
    def collect(self, stream: Stream[Any] | str = DEFAULT_STREAM, *, follow: bool = True) -> list[Any]:
        """Waits for the run to close, and gives the stream's values that were not discarded."""
        return _kept_values(self.stream(stream, follow=follow))

    def show(self) -> dict[str, Any]:
        """The run as the HTTP API gives it, with its `status`, `asks` and more."""
        return self._api.http._drive(self._api.show(self.id))

    def get(self, attribute: Attribute[T]) -> T | None:
        """One of its attributes, or `None` if that is not set."""
        value: T | None = self._api.http._drive(self._api.get(self.id, attribute))
        return value

    def send(self, channel: Channel[T], message: T) -> None:
        """Adds a message to one of its channels."""
        self._api.http._drive(self._api.send(self.id, channel, message))

    def drop_message(self, channel: Channel[Any]) -> None:
        """Drops the first unread message of one of its channels."""
        self._api.http._drive(self._api.drop_message(self.id, channel))

    @overload
    def call(self, handler: Handler[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    @overload
    def call(self, handler: Handler[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    def call(self, handler: Handler[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Gives a handler's reply, or raises its `Failure`."""
        return self._api.http._drive(self._api.call(self.id, handler, args, kwargs))

    def answer(self, ask: str, answer: object) -> None:
        """Answers what the halted run asks."""
        self._api.http._drive(self._api.answer(self.id, ask, answer))

    def cancel(self, reason: str | None = None, *, force: bool = False, again: bool = False) -> None:
        """Tells the run to stop. With `force`, it stops without the chance to compensate.

        If it has gone on after an earlier cancel, `again` also interrupts the steps and children that it waits for.
        """
        self._api.http._drive(self._api.cancel(self.id, reason, force, again))

    def cancel_update(self, name: str, reason: str | None = None, *, force: bool = False) -> None:
        """Tells one update to stop, whether it is running or queued. `name` is the call's name in the run."""
        self._api.http._drive(self._api.cancel_update(self.id, name, reason, force))

    def resume(self) -> None:
        """Continues a run that is `RESUMABLE`, `FAILED` or `CANCELED`."""
        self._api.http._drive(self._api.resume(self.id))


class Client(ClientBase):
    """Threads may share one. Each write has an idempotency key, so it takes effect once however often it is sent."""

    @overload
    def start(self, workflow: Workflow[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs) -> RunHandle[T]: ...
    @overload
    def start(self, workflow: Workflow[P, T], /, *args: P.args, **kwargs: P.kwargs) -> RunHandle[T]: ...
    def start(self, workflow: Workflow[..., Any], /, *args: Any, **kwargs: Any) -> RunHandle[Any]:
        """Starts a run. Its id and other options come from `workflow.options(id=…)`."""
        return self.handle(workflow, self._api.http._drive(self._api.start(workflow, args, kwargs)))

    @overload
    def run(self, workflow: Workflow[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    @overload
    def run(self, workflow: Workflow[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    def run(self, workflow: Workflow[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Starts a run, and waits for its output."""
        return self.start(workflow, *args, **kwargs).result()

    @overload
    def handle(self, workflow: Workflow[..., Async[T]], run: str) -> RunHandle[T]: ...
    @overload
    def handle(self, workflow: Workflow[..., T], run: str) -> RunHandle[T]: ...
    def handle(self, workflow: Workflow[..., Any], run: str) -> RunHandle[Any]:
        """A run of this workflow that has been started before."""
        return RunHandle(self._api, run, workflow._signature.output)
