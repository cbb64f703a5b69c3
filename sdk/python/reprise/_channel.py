"""A run's queues of messages."""

from typing import Generic, TypeVar, Unpack

from ._future import Future, receive, wait
from ._host import checked_name, durable
from ._json import encode
from ._options import CallbackOptions
from ._shapes import Typed
from ._wait import all_of

T = TypeVar("T")


class Channel(Typed, Generic[T]):
    """A durable first-in first-out queue, of which each run has its own: `VOTES = Channel[bool]("votes")`.

    List it in `@workflow(channels=[…])`, so that the host refuses a message of another type.
    """

    def __init__(self, name: str) -> None:
        self.name = checked_name(name)
        self._title = f"the message on `{name}`"

    def __len__(self) -> int:
        """How many messages wait. None can arrive between this and a decision in the same turn."""
        return durable.channel_length(self.name)

    def send(self, message: T) -> None:
        """Adds a message to this run's channel. `Run.send` reaches another run's."""
        durable.send(None, self.name, self._write(message), "{}")

    def receive(self) -> T:
        """Waits for the next message."""
        return wait(self.start_receive())

    def start_receive(self) -> Future[T]:
        """Claims the next message. Unless it is read, it goes back on `cancel` or when the state ends."""
        return receive(self.name, self._shape)

    def join(self, count: int) -> list[T]:
        """Waits for `count` messages, such as one from each parallel branch. It reads all of them or none."""
        return all_of(self.start_receive() for _ in range(count))

    def callback_url(self, **options: Unpack[CallbackOptions]) -> str:
        """Makes an unguessable URL, the same on replay. Each POST to it becomes an `InboundRequest` on this channel."""
        return durable.callback_url(self.name, encode(options))
