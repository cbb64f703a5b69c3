"""A run's locks."""

from contextlib import ContextDecorator
from typing import Self

from ._future import Future
from ._host import checked_name, durable


class Lock(ContextDecorator):
    def __init__(self, name: str) -> None:
        self._name = name

    def _recreate_cm(self) -> Self:
        """As a decorator, each call holds the lock by itself."""
        return type(self)(self._name)

    def __enter__(self) -> None:
        self._operation = durable.lock(checked_name(self._name))
        Future(self._operation).result()

    def __exit__(self, *error: object) -> None:
        durable.cancel(self._operation)

    async def __aenter__(self) -> None:
        self._operation = durable.lock(checked_name(self._name))
        granted: Future[None] = Future(self._operation)
        try:
            await granted
        except BaseException:
            if not granted._failed():  # The task was canceled just as it got the lock.
                self.__exit__()
            raise

    async def __aexit__(self, *error: object) -> None:
        self.__exit__()


def lock(name: str) -> Lock:
    """Holds one of the run's locks, with `with` or `async with`. Work between two waits needs none."""
    return Lock(name)
