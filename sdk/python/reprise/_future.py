"""Operations that the host has been asked for. Waiting for one collects whichever finish meanwhile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from ._decoders import Shape
from ._failure import Failure, restore
from ._host import checked_name, durable, results
from ._json import parse
from ._shapes import NULL, decode

T_co = TypeVar("T_co", covariant=True)

_open: "dict[int, Future[Any]]" = {}
_unread: "dict[int, Future[Any]]" = {}
"""Receives whose message user code has not seen."""


class Future(Generic[T_co]):
    """An operation that has started. It stops when its state or update ends, unless it is a send, call or child."""

    __slots__ = ("_operation", "_outcome", "_shape", "_what")

    def __init__(self, operation: int, shape: Shape = NULL, what: str = "the result") -> None:
        self._operation = operation
        self._shape = shape
        self._what = what
        self._outcome: str | Failure | None = None
        _open[operation] = self

    def result(self) -> T_co:
        """Waits for the operation, and gives its value or raises its `Failure`."""
        while self._outcome is None:
            advance()
        _unread.pop(self._operation, None)
        if not isinstance(self._outcome, str):
            raise self._outcome
        value: T_co = decode(self._outcome, self._shape, self._what)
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

    def _failed(self) -> bool:
        return isinstance(self._outcome, Failure)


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
        raise cancel from None
    future = _open.pop(operation, None)
    if future is not None:
        value = outcome.value
        future._outcome = value if isinstance(value, str) else _from_wit(value)
    return future


def _from_wit(wit: Any) -> Failure:
    details = None if wit.details is None else parse(wit.details)
    failure = restore(wit.kind, wit.message, retryable=wit.retryable, details=details, stack=wit.stack)
    failure._operation = wit.cause
    return failure


@contextmanager
def lock(name: str) -> Iterator[None]:
    """Holds one of the run's locks, for work that spans a wait. Work between two waits needs none."""
    operation = durable.lock(checked_name(name))
    Future(operation).result()
    try:
        yield
    finally:
        durable.cancel(operation)
