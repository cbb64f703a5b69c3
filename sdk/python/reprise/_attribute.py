"""A run's own values."""

from typing import Generic, TypeVar, overload

from ._host import checked_name, durable
from ._shapes import Typed, decode

T = TypeVar("T")


class Attribute(Typed, Generic[T]):
    """A value that a run's states and handlers share, and clients can read: `TOTAL = Attribute[int]("total")`."""

    def __init__(self, key: str) -> None:
        self.key = checked_name(key)
        self._title = f"the attribute `{key}`"

    @overload
    def get(self) -> T | None: ...
    @overload
    def get(self, default: T) -> T: ...
    def get(self, default: T | None = None) -> T | None:
        """A copy of the value, or `default` if it is not set."""
        text = durable.get(self.key)
        return default if text is None else decode(text, self._shape, self._title, trusted=True)

    def set(self, value: T) -> None:
        """Writes the value, which commits with the rest of the turn."""
        durable.set(self.key, self._write(value, trusted=True))

    def remove(self) -> None:
        """Removes the value."""
        durable.set(self.key, None)
