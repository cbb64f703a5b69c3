"""The client for `async` code. Its methods are those of `Client`."""

import asyncio
from typing import Any, Generic, ParamSpec, TypeVar, overload

from reprise_client import _kept_values

from .._attribute import Attribute
from .._callee import Async
from .._channel import Channel
from .._handler import Handler
from .._stream import DEFAULT_STREAM, Stream
from .._workflow import Workflow
from ._api import ClientBase, HandleBase
from ._streams import AsyncEvents, new_reader, read_async
from ._transport import drive

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class AsyncRunHandle(HandleBase, Generic[T_co]):
    """Like `RunHandle`."""

    async def result(self, timeout: float | None = None) -> T_co:
        await self._skip_time("over")
        output: T_co = await drive(self._api, self._api.result(self.id, self._output, timeout))
        return output

    async def wait(self, timeout: float | None = None) -> dict[str, Any]:
        await self._skip_time("stopped")
        return await drive(self._api, self._api.wait(self.id, timeout))

    async def _skip_time(self, until: str) -> None:
        if skip_time := self._api.time_skipper():
            await asyncio.to_thread(skip_time, self.id, until)

    @overload
    def stream(self, stream: Stream[T], *, after: int | None = None, follow: bool = True) -> AsyncEvents[T]: ...
    @overload
    def stream(
        self, stream: str = DEFAULT_STREAM, *, after: int | None = None, follow: bool = True
    ) -> AsyncEvents[Any]: ...
    def stream(
        self, stream: Stream[Any] | str = DEFAULT_STREAM, *, after: int | None = None, follow: bool = True
    ) -> AsyncEvents[Any]:
        return read_async(self._api, new_reader(self.id, stream, after), follow)

    @overload
    async def collect(self, stream: Stream[T], *, follow: bool = True) -> list[T]: ...
    @overload
    async def collect(self, stream: str = DEFAULT_STREAM, *, follow: bool = True) -> list[Any]: ...
    async def collect(self, stream: Stream[Any] | str = DEFAULT_STREAM, *, follow: bool = True) -> list[Any]:
        return _kept_values([event async for event in self.stream(stream, follow=follow)])

    async def show(self) -> dict[str, Any]:
        return await drive(self._api, self._api.show(self.id))

    async def get(self, attribute: Attribute[T]) -> T | None:
        value: T | None = await drive(self._api, self._api.get(self.id, attribute))
        return value

    async def send(self, channel: Channel[T], message: T) -> None:
        await drive(self._api, self._api.send(self.id, channel, message))

    async def drop_message(self, channel: Channel[Any]) -> None:
        await drive(self._api, self._api.drop_message(self.id, channel))

    @overload
    async def call(self, handler: Handler[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    @overload
    async def call(self, handler: Handler[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    async def call(self, handler: Handler[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return await drive(self._api, self._api.call(self.id, handler, args, kwargs))

    async def answer(self, ask: str, answer: object) -> None:
        await drive(self._api, self._api.answer(self.id, ask, answer))

    async def cancel(self, reason: str | None = None, *, force: bool = False, again: bool = False) -> None:
        await drive(self._api, self._api.cancel(self.id, reason, force, again))

    async def cancel_update(self, name: str, reason: str | None = None, *, force: bool = False) -> None:
        await drive(self._api, self._api.cancel_update(self.id, name, reason, force))

    async def resume(self) -> None:
        await drive(self._api, self._api.resume(self.id))


class AsyncClient(ClientBase):
    """Like `Client`. It holds no connection between calls, so any event loop may use it, and it needs no closing."""

    @overload
    async def start(
        self, workflow: Workflow[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs
    ) -> AsyncRunHandle[T]: ...
    @overload
    async def start(self, workflow: Workflow[P, T], /, *args: P.args, **kwargs: P.kwargs) -> AsyncRunHandle[T]: ...
    async def start(self, workflow: Workflow[..., Any], /, *args: Any, **kwargs: Any) -> AsyncRunHandle[Any]:
        return self.handle(workflow, await drive(self._api, self._api.start(workflow, args, kwargs)))

    @overload
    async def run(self, workflow: Workflow[P, Async[T]], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    @overload
    async def run(self, workflow: Workflow[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    async def run(self, workflow: Workflow[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        started = await self.start(workflow, *args, **kwargs)
        return await started.result()

    @overload
    def handle(self, workflow: Workflow[..., Async[T]], run: str) -> AsyncRunHandle[T]: ...
    @overload
    def handle(self, workflow: Workflow[..., T], run: str) -> AsyncRunHandle[T]: ...
    def handle(self, workflow: Workflow[..., Any], run: str) -> AsyncRunHandle[Any]:
        return AsyncRunHandle(self._api, run, workflow._signature.output)
