"""Operations that the host has been asked for. Waiting for one collects whichever finish meanwhile."""

from collections.abc import Awaitable, Coroutine, Generator
from typing import Any, NoReturn, Protocol, TypeVar

from ._awaiting import is_awaited
from ._decoders import Shape
from ._failure import Failure, restore
from ._host import durable, results
from ._json import parse
from ._locate import locate
from ._shapes import NULL, decode

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Loop(Protocol):
    """What futures need of the event loop of `async` workflow code."""

    def waiter(self, future: "Future[Any]") -> Awaitable[None]: ...
    def finished(self, future: "Future[Any]") -> None: ...
    def interrupt(self, cancel: Failure) -> None: ...
    def translate(self, failure: Failure) -> BaseException: ...


loop: Loop | None = None
"""Set while `async` workflow code runs."""

_open: "dict[int, Future[Any]]" = {}
_unread: "dict[int, Future[Any]]" = {}
"""Receives whose message user code has not seen."""


class Future(Coroutine[Any, Any, T_co]):
    """An operation that has started. It stops when its state or update ends, unless it is a send, call or child.

    In `async` code, await it or give it to any function of `asyncio` that takes a coroutine.
    """

    __slots__ = ("_operation", "_outcome", "_shape", "_trusted", "_what")

    def __init__(self, operation: int, shape: Shape = NULL, what: str = "the result", *, trusted: bool = False) -> None:
        self._operation = operation
        self._shape = shape
        self._what = what
        self._trusted = trusted
        self._outcome: str | Failure | None = None
        _open[operation] = self
        locate(operation)

    def result(self) -> T_co:
        """Waits for the operation, and gives its value or raises its `Failure`."""
        if self._outcome is None:
            locate(self._operation)
        while self._outcome is None:
            advance()
        _unread.pop(self._operation, None)
        if not isinstance(self._outcome, str):
            raise self._outcome if loop is None else loop.translate(self._outcome)
        value: T_co = decode(self._outcome, self._shape, self._what, trusted=self._trusted)
        return value

    def done(self) -> bool:
        """Whether `result` would return or raise at once. This changes only while the caller waits for something."""
        return self._outcome is not None

    def cancel(self) -> None:
        """Gives the operation up. An unread message goes back to its channel; a send, call or child goes on."""
        was_open = _open.pop(self._operation, None) is not None
        was_unread = _unread.pop(self._operation, None) is not None and not self._failed()
        if was_open or was_unread:
            durable.cancel(self._operation)
            message = f"{self._what} was given up with `cancel`, or lost a race"
            self._outcome = Failure("abandoned", message, retryable=False)
            if loop is not None:
                loop.finished(self)

    def _failed(self) -> bool:
        return isinstance(self._outcome, Failure)

    def __await__(self) -> Generator[Any, None, T_co]:
        if self._outcome is None and loop is not None:
            locate(self._operation)
            try:
                yield from loop.waiter(self).__await__()
            except GeneratorExit:  # `send` drops this generator, but its task goes on waiting.
                raise
            except BaseException:
                self.cancel()
                raise
        return self.result()

    def send(self, value: None, /) -> Any:
        """For `asyncio.Task`. It keeps no state, so several tasks may wait for one future."""
        return next(self.__await__())

    def throw(self, error: Any, value: Any = None, traceback: Any = None, /) -> NoReturn:
        """For `asyncio.Task`, when the task is canceled."""
        self.cancel()
        raise error

    def close(self) -> None:
        """For `asyncio`, when it will not wait after all."""
        self.cancel()


def wait(future: Future[T]) -> T:
    """Ends an SDK function that waits. If user code awaits that function, other tasks run meanwhile."""
    if loop is not None and is_awaited(depth=2):
        awaitable: Any = future
        return awaitable  # type: ignore[no-any-return]
    return future.result()


def receive(channel: str, shape: Shape) -> Future[Any]:
    operation = durable.receive(channel)
    _unread[operation] = Future(operation, shape, f"the message on `{channel}`")
    return _unread[operation]


def put_back_unread() -> None:
    while _unread:
        next(reversed(_unread.values())).cancel()


def advance() -> Future[Any] | None:
    """Ends the turn, and gives the future that finished next, unless it was given up. Raises if the run is canceled."""
    try:
        operation, outcome = durable.next()
    except results.Err as error:
        cancel = _from_wit(error.value)
        while _open:
            _open.popitem()[1]._outcome = cancel
        if loop is None:
            raise cancel from None
        loop.interrupt(cancel)
        raise loop.translate(cancel) from None
    future = _open.pop(operation, None)
    if future is not None:
        value = outcome.value
        future._outcome = value if isinstance(value, str) else _from_wit(value)
        if loop is not None:
            loop.finished(future)
    return future


def _from_wit(wit: Any) -> Failure:
    details = None if wit.details is None else parse(wit.details)
    failure = restore(wit.kind, wit.message, retryable=wit.retryable, details=details, stack=wit.stack)
    failure._operation = wit.cause
    return failure
