"""Following a run's stream, in plain and in `async` code, and on a test server."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Generator
from contextlib import aclosing
from typing import Any, TypeAlias, TypeVar

from reprise_client import _CLOSED, _RECONNECT_SECONDS, Discard, StreamValue, _StreamReader

from .._shapes import decode
from .._stream import Stream
from ._api import Api
from ._transport import read_chunks

T = TypeVar("T")

Events: TypeAlias = Generator[StreamValue[T] | Discard, None, None]
AsyncEvents: TypeAlias = AsyncGenerator[StreamValue[T] | Discard, None]

_TIME_SKIPS = ("idle", "stopped", "over")
"""From the shortest to the longest."""


def new_reader(run: str, stream: Stream[Any] | str, after: int | None) -> _StreamReader[Any]:
    typed = stream if isinstance(stream, Stream) else Stream(stream)
    return _StreamReader(run, typed.name, lambda text: decode(text, typed._shape, typed._title, trusted=True), after)


def read(api: Api, reader: _StreamReader[T], follow: bool) -> Events[T]:
    skip_time = api.time_skipper()
    if skip_time is None or not follow:
        yield from api.http._read_stream(reader, follow)
        return
    clock = _TestClock(skip_time, reader)
    while True:
        yield from api.http._read_stream(reader, follow=False)
        if reader.status in _CLOSED:
            return
        clock.move()


async def read_async(api: Api, reader: _StreamReader[T], follow: bool) -> AsyncEvents[T]:
    skip_time = api.time_skipper() if follow else None
    clock = None if skip_time is None else _TestClock(skip_time, reader)
    while True:
        async with aclosing(read_chunks(api, reader.connect(api.http, follow and clock is None))) as chunks:
            async for chunk in chunks:
                for event in reader.feed(chunk):
                    yield event
                if reader.status is not None:
                    break
        if reader.status is None:
            await asyncio.sleep(_RECONNECT_SECONDS)
        elif clock is None or reader.status in _CLOSED:
            return
        else:
            await asyncio.to_thread(clock.move)


class _TestClock:
    """A test server's clock stands still, so a reader that has caught up must move it.

    It tries the shortest skip first, so that a test can react to a value before the run's timers fire.
    """

    def __init__(self, skip_time: Callable[[str, str], None], reader: _StreamReader[Any]) -> None:
        self._skip_time = skip_time
        self._reader = reader
        self._last_id = reader.last_id
        self._skips_without_news = 0
        self._error: Exception | None = None

    def move(self) -> None:
        if self._reader.last_id != self._last_id:
            self._last_id = self._reader.last_id
            self._skips_without_news = 0
            self._error = None
        if self._error is not None:
            raise self._error
        until = _TIME_SKIPS[min(self._skips_without_news, len(_TIME_SKIPS) - 1)]
        self._skips_without_news += 1
        try:
            self._skip_time(self._reader.run, until)
        except Exception as error:  # The run is stuck, but the test first gets what it has emitted on the way.
            self._error = error
