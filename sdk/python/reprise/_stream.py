"""Values that clients follow while a run goes on."""

from typing import Generic, TypeVar

from . import _host
from ._json import encode
from ._shapes import Typed

T = TypeVar("T")

DEFAULT_STREAM = "default"


class Stream(Typed, Generic[T]):
    """A stream with a name and a type, of which each run has its own: `PROGRESS = Stream[int]("progress")`."""

    def __init__(self, name: str = DEFAULT_STREAM) -> None:
        self.name = _host.checked_name(name)
        self._title = f"the value for the stream `{name}`"

    def emit(self, value: T) -> None:
        """Adds a value, from a state, an update or a step."""
        _host.context.emit(self.name, self._write(value, trusted=True))


def emit(value: object, stream: str = DEFAULT_STREAM) -> None:
    """Adds a value to one of the run's streams, from a state, an update or a step.

    If a step runs again, readers are told to discard what it has emitted. In a mock or a unit test, nothing is sent.
    """
    _host.context.emit(_host.checked_name(stream), encode(value, f"the value for the stream `{stream}`"))
