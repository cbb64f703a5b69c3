"""Event loops for the component, which has no sockets or threads to build the usual one on."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from contextvars import Context
from itertools import count
from typing import Any, NoReturn, TypeVar

from . import _future, _host
from ._failure import NATIVE_STEPS_REMEDY, Failure, invalid
from ._future import Future
from ._timer import timer

T = TypeVar("T")

_task_numbers = count()
_as_completed = asyncio.as_completed


class _Task(asyncio.Task[T]):
    """`asyncio` keeps tasks in sets. Hashing by age, not by address, gives those the same order in every build."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.number = next(_task_numbers)
        super().__init__(*arguments, **options)

    def __hash__(self) -> int:
        return self.number


class _Loop(asyncio.BaseEventLoop):
    """The loop of a step that runs in WebAssembly. It can only sleep."""

    def __init__(self) -> None:
        super().__init__()
        self._selector = self
        self.main: asyncio.Task[Any] | None = None
        self.set_task_factory(lambda loop, coroutine, **options: _Task(coroutine, loop=loop, **options))

    def select(self, timeout: float | None) -> list[object]:
        """`BaseEventLoop` calls this to wait. `None` means that no task is ready and no timer is set."""
        if timeout is None:
            raise invalid("every task of this step waits for another, so it can never finish")
        if timeout > 0:
            time.sleep(timeout)
        return []

    def _process_events(self, events: list[object]) -> None: ...

    def _write_to_self(self) -> None: ...

    def run_in_executor(self, *arguments: Any) -> NoReturn:  # type: ignore[override]
        raise invalid(f"WebAssembly has no threads or sockets; {NATIVE_STEPS_REMEDY}")

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        self.main = self.create_task(coroutine)
        try:
            return self.run_until_complete(self.main)  # type: ignore[no-any-return]
        finally:
            self._end_tasks()
            self.close()

    def _end_tasks(self) -> None:
        """Cancels the tasks that are left, and lets them clean up."""
        while tasks := sorted(asyncio.all_tasks(self), key=hash):
            for task in tasks:
                if not task.cancelling():  # A second cancel would cut its compensation short.
                    task.cancel()
            self.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))


class _Timer(asyncio.TimerHandle):
    future: Future[None] | None = None


class _WorkflowLoop(_Loop):
    """Waits by ending the turn, and sets a durable timer for each of `asyncio`'s timers."""

    def __init__(self) -> None:
        super().__init__()
        self._waiters: dict[Future[Any], list[asyncio.Future[None]]] = {}
        self._timers: dict[Future[Any], _Timer] = {}
        self._cancel: Failure | None = None
        self._has_stopped_waits = False

    def select(self, timeout: float | None) -> list[object]:
        if timeout is not None:
            return []
        if self._has_stopped_waits:
            self._settle_stopped_waits()
        else:
            with suppress(asyncio.CancelledError):  # `interrupt` has passed it on to the main task.
                _future.advance()
        return []

    def run_in_executor(self, *arguments: Any) -> NoReturn:  # type: ignore[override]
        raise invalid("workflow code has no threads or sockets; use a step for that")

    def call_at(  # type: ignore[override]
        self, when: float, callback: Callable[..., object], *arguments: Any, context: Context | None = None
    ) -> asyncio.TimerHandle:
        handle = _Timer(when, callback, arguments, self, context)
        self._set_timer(handle)
        return handle

    def _set_timer(self, handle: _Timer) -> None:
        # The clock gains a microsecond with each read, which must not show in the timer that a replay compares.
        seconds = round(handle.when() - self.time(), 3)
        if seconds <= 0:
            self._add_callback(handle)  # type: ignore[attr-defined]
        elif seconds != float("inf"):
            handle.future = timer(after=seconds)
            self._timers[handle.future] = handle

    def _timer_handle_cancelled(self, handle: _Timer) -> None:
        if handle.future is not None and handle.future in self._timers:
            del self._timers[handle.future]
            handle.future.cancel()

    def waiter(self, future: Future[Any]) -> Awaitable[None]:
        waiter = self.create_future()
        self._waiters.setdefault(future, []).append(waiter)
        return waiter

    def finished(self, future: Future[Any]) -> None:
        if handle := self._timers.pop(future, None):
            self._add_callback(handle)  # type: ignore[attr-defined]
        for waiter in self._waiters.pop(future, ()):
            if not waiter.done():
                waiter.set_result(None)

    def interrupt(self, cancel: Failure) -> None:
        """The run is canceled, and the host has stopped every open operation."""
        self._cancel = cancel
        self._has_stopped_waits = True
        if self.main is not None and self.main is not asyncio.current_task(self):
            self.main.cancel(cancel.message)

    def _settle_stopped_waits(self) -> None:
        """Deals with the waits that the cancel of the main task did not reach, so that no task gets it twice."""
        self._has_stopped_waits = False
        for future in [future for future in self._timers if future.done()]:
            self._set_timer(self._timers.pop(future))
        for future in [future for future in self._waiters if future.done()]:
            self.finished(future)

    def translate(self, failure: Failure) -> BaseException:
        return asyncio.CancelledError(failure.message) if failure is self._cancel else failure

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        _future.loop = self
        try:
            return super().run(coroutine)
        except asyncio.CancelledError as error:
            if self._cancel is None:
                raise
            raise self._cancel.with_traceback(error.__traceback__) from None
        finally:
            _future.loop = None


def run(coroutine: Coroutine[Any, Any, T], *, debug: bool | None = None) -> T:
    """Runs `async` code to its end. In the component, this takes the place of `asyncio.run`."""
    outer = asyncio._get_running_loop()
    if isinstance(outer, _Loop):
        raise RuntimeError("asyncio.run() cannot be called from a running event loop")
    asyncio._set_running_loop(None)  # The compiler's bindings leave a loop of their own running.
    try:
        return (_WorkflowLoop() if _host.in_workflow else _Loop()).run(coroutine)
    finally:
        asyncio._set_running_loop(outer)


def as_completed(awaitables: Iterable[Awaitable[Any]], *, timeout: float | None = None) -> Any:
    """Takes the place of `asyncio.as_completed`, which would start its tasks in the order of their addresses."""
    return _as_completed([asyncio.ensure_future(each) for each in dict.fromkeys(awaitables)], timeout=timeout)
