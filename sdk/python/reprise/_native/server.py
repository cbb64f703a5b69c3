"""Runs the attempts that the binary sends: plain steps on threads, and `async` steps on one event loop."""

import asyncio
import contextvars
import inspect
import json
import os
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NoReturn

from .. import _registry
from .._failure import Failure
from .._report import first_of_group, report
from . import output
from .attempt import Attempt, Message, current


class _CannotStart(Exception):
    """This build has no such step, or the input does not fit it. The step's own code has not run."""


class Server:
    def __init__(self, path: str, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(path)
        self._write_lock = threading.Lock()
        # The binary limits how many attempts there are, and so how many threads.
        self._threads = ThreadPoolExecutor(max_workers=sys.maxsize, thread_name_prefix="step")
        self._attempts: dict[int, Attempt] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._cancelable: set[int] = set()
        threading.Thread(target=self._read, name="reprise", daemon=True).start()

    def serve(self, manifest: str) -> NoReturn:
        self._send({"type": "ready", "manifest": manifest, "concurrent": True})
        while True:
            # `asyncio` stops for these when a task that a step has made raises one. The step still gets it.
            with suppress(SystemExit, KeyboardInterrupt):
                self._loop.run_forever()

    def _send(self, message: Message) -> None:
        line = json.dumps(message).encode() + b"\n"
        with self._write_lock:
            try:
                self._socket.sendall(line)
            except OSError:
                os._exit(0)

    def _read(self) -> None:
        """Has its own thread, so that it sees the socket close even while a step blocks the loop."""
        try:
            for line in self._socket.makefile("rb"):
                self._loop.call_soon_threadsafe(self._handle, json.loads(line))
        finally:
            os._exit(0)

    def _handle(self, message: Message) -> None:
        match message["type"]:
            case "run":
                attempt = self._attempts[message["id"]] = Attempt(message["id"], message["info"], self._send)
                self._tasks[attempt.number] = self._loop.create_task(self._run_and_report(attempt, message))
            case "cancel" if message["id"] in self._attempts:
                self._attempts[message["id"]].is_canceled = True
                if message["id"] in self._cancelable:
                    self._tasks[message["id"]].cancel()
            case "ping":
                # The tasks of earlier attempts are ahead of this in the loop's queue.
                self._loop.call_soon(self._send, {"type": "pong"})

    async def _run_and_report(self, attempt: Attempt, message: Message) -> None:
        current.set(attempt)
        try:
            try:
                text = await self._run(attempt, message["step"], message["input"])
            finally:
                output.flush()
        except _CannotStart as error:
            attempt.end("unfit", message=str(error))
        except BaseException as error:
            if attempt.is_canceled and isinstance(error, asyncio.CancelledError):
                attempt.fail(Failure("canceled", "the step was canceled", retryable=False))
            else:
                attempt.fail(error.args[0] if isinstance(error, _ThreadError) else first_of_group(error))
        else:
            attempt.end("done", output=text)
        finally:
            del self._attempts[attempt.number], self._tasks[attempt.number]
            self._cancelable.discard(attempt.number)

    async def _run(self, attempt: Attempt, name: str, text: str) -> str:
        code = _registry.steps.get(name)
        if code is None:
            raise _CannotStart(f"this build has no step `{name}`")
        try:
            code.signature.prepare()
            arguments = code.signature.decode(text, trusted=True)
        except Exception as error:
            raise _CannotStart(report(error).message) from None
        if inspect.iscoroutinefunction(code.function):
            result = code.signature.call(code.function, arguments)
        else:
            context = contextvars.copy_context()
            result = await self._loop.run_in_executor(self._threads, context.run, _call, code, arguments)
        if inspect.isawaitable(result):
            self._cancelable.add(attempt.number)
            if attempt.is_canceled:
                self._tasks[attempt.number].cancel()
            result = await result
        return code.signature.encode_output(result)


class _ThreadError(Exception):
    """Carries what a thread raised to the loop unchanged. A future would replace or refuse some exceptions."""


def _call(code: _registry.Code, arguments: dict[str, Any]) -> Any:
    try:
        return code.signature.call(code.function, arguments)
    except BaseException as error:
        raise _ThreadError(error) from None
