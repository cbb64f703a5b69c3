"""What calls to steps, workflows and handlers have in common."""

from collections.abc import Callable, Coroutine, Mapping
from copy import copy
from typing import Any, Self, TypeAlias, TypeVar

from . import _future
from ._awaiting import is_awaited
from ._host import checked_name
from ._json import encode
from ._signature import Signature

T = TypeVar("T")

Async: TypeAlias = Coroutine[Any, Any, T]
"""What an `async def` gives, if its hint says `T`."""


class Callee:
    def __init__(self, name: str, signature: Signature) -> None:
        self.name = checked_name(name)
        self._signature = signature
        self._options: Mapping[str, object] = {}
        self._options_text = "{}"
        self._output = f"the output of `{name}`"
        # For decorators on top of the SDK's, which copy these with `functools.wraps`.
        self.__name__ = self.__qualname__ = name

    def _call(self, start: Callable[[], _future.Future[Any]]) -> Any:
        """Ends a `__call__`. It waits, unless `async` code calls an `async def` or awaits the call."""
        if _future.loop is not None and (self._signature.is_async or is_awaited(depth=2)):
            call = _when_awaited(start)
            call.__qualname__ = self.name  # type: ignore[attr-defined]  # for "was never awaited"
            return call
        return start().result()

    def _with(self, options: Mapping[str, object]) -> Self:
        changed = copy(self)
        changed._options = {**self._options, **options}
        changed._options_text = encode(changed._options)
        return changed


async def _when_awaited(start: Callable[[], _future.Future[T]]) -> T:
    """Like any coroutine, a call does nothing until it is awaited, so a semaphore can hold it back."""
    return await start()
