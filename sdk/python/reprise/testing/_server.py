"""Drives `reprise test-server`. docs/step-protocol.md has its messages."""

import asyncio
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import datetime
from itertools import count
from typing import Any, ParamSpec, Self, TypeVar, overload

from .. import _host
from .._callee import Async
from .._json import encode, parse
from .._native import attempt
from .._native.attempt import Attempt, Message
from .._options import Duration, Time
from .._step import Step
from ..client import AsyncClient, Client
from ..client._api import time_skippers

P = ParamSpec("P")
T = TypeVar("T")
Path = str | os.PathLike[str]

_EXIT_SECONDS = 10


class ServerError(Exception):
    """The test server could not start, or could not do what the test asked."""


class _MockContext(attempt.Context):
    def emit(self, stream: str, value: str, /) -> None:
        """The server takes no values from a mock, or from a step that a test calls as a plain function."""


class Server:
    """The real engine, with a store in memory. Its clock moves only while a test waits for a run, or advances it."""

    def __init__(
        self,
        project: Path = ".",
        *,
        native: bool = False,
        start_at: Time | None = None,
        components: Sequence[Path] = (),
    ) -> None:
        """Builds a project and deploys it, with any other `components`.

        A native step that has no mock fails, unless `native` lets it really run.
        """
        command = [_binary(), "test-server", os.fspath(project), *(["--native"] if native else [])]
        command += [f"--with={os.fspath(component)}" for component in components]
        command += [f"--start-at={parse(encode(start_at))}"] if start_at else []
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - `close` closes it
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors)
        self._lock = threading.Lock()
        self._numbers = count(1)
        self._mocks: dict[str, tuple[Callable[[str], object], Callable[[object], str]]] = {}
        self._ready: Future[Message] = Future()
        self._replies: dict[int, Future[Message]] = {}
        self._has_ended = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self.url = ""
        """Of its HTTP API."""
        try:
            ready = self._ready.result()
        except BaseException:
            self.close()
            raise
        self.url = ready["url"]
        self.now = datetime.fromisoformat(ready["now"])
        """The time on its clock."""
        self.client = Client(self.url, namespace="default")
        self.async_client = AsyncClient(self.url, namespace="default")
        time_skippers[self.url.rstrip("/")] = self._play
        _host.context = _MockContext()

    @overload
    def mock(self, step: Step[P, Async[T]], function: Callable[P, T] | Callable[P, Awaitable[T]]) -> None: ...
    @overload
    def mock(self, step: Step[P, T], function: Callable[P, T] | Callable[P, Awaitable[T]]) -> None: ...
    @overload
    def mock(self, step: str, function: Callable[[Any], object]) -> None: ...
    def mock(self, step: Step[..., Any] | str, function: Callable[..., object]) -> None:
        """Runs a function in place of a step. What it raises fails the attempt, and the step's retries apply.

        With a name, which may be one call's such as `charge_1`, the function gets the input as plain JSON.
        """

        def call(text: str) -> object:
            if isinstance(step, str):
                return function(parse(text))
            arguments = step._signature.bind(step._signature.decode(text, trusted=True))
            return function(*arguments.args, **arguments.kwargs)

        name = step if isinstance(step, str) else step.name
        self._mocks[name] = (call, encode if isinstance(step, str) else step._signature.encode_output)
        self._ask("mock", step=name)

    def advance(self, by: Duration = 0) -> None:
        """Moves the clock, and lets each timer on the way fire. With no duration, waits until no run has work to do."""
        self._ask("advance", by=by)

    def close(self) -> None:
        time_skippers.pop(self.url.rstrip("/"), None)
        assert self._process.stdin and self._process.stdout
        with self._lock, suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join()
        self._process.stdout.close()
        if self.url:  # pytest shows it if the test has failed.
            sys.stderr.write(self._printed())
        self._errors.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _play(self, run: str, until: str) -> None:
        if until == "idle":
            self.advance()
            return
        self._ask("play", run=run, until=until)
        shown = self.client._api.http.show(run)
        if until == "over" and shown["status"] == "RESUMABLE":  # Nobody will resume it, so the wait would never end.
            raise ServerError(f"the run `{run}` is RESUMABLE: {(shown.get('failure') or {}).get('message')}")

    def _ask(self, kind: str, **fields: object) -> None:
        waiting: Future[Message] = Future()
        with self._lock:
            if self._has_ended:
                raise ServerError("the test server has stopped")
            self._replies[number := next(self._numbers)] = waiting
        self._send({"type": kind, "id": number, **fields})
        reply = waiting.result()
        self.now = datetime.fromisoformat(reply["now"])
        if reply.get("error"):
            raise ServerError(reply["error"])

    def _send(self, message: Message) -> None:
        if message["type"] == "heartbeat":
            return
        assert self._process.stdin
        with self._lock, suppress(OSError, ValueError):  # The reader reports that the server has ended.
            self._process.stdin.write(encode(message).encode() + b"\n")
            self._process.stdin.flush()

    def _read(self) -> None:
        assert self._process.stdout
        try:
            for message in map(json.loads, self._process.stdout):
                match message["type"]:
                    case "ready":
                        self._ready.set_result(message)
                    case "reply":
                        self._replies.pop(message["id"]).set_result(message)
                    case "run":
                        threading.Thread(target=self._run_mock, args=[message], daemon=True).start()
        finally:
            with self._lock:
                self._has_ended = True
            for waiting in [self._ready, *self._replies.values()]:
                if not waiting.done():
                    waiting.set_exception(ServerError(f"`reprise test-server` has stopped:\n{self._printed()}"))

    def _printed(self) -> str:
        self._errors.seek(0)
        return self._errors.read().decode(errors="replace")

    def _run_mock(self, message: Message) -> None:
        attempt.current.set(this := Attempt(message["id"], message["info"], self._send))
        try:
            call, write = self._mocks[message["mock"]]
            result = call(message["input"])
            text = write(asyncio.run(result) if inspect.iscoroutine(result) else result)
        except BaseException as error:
            this.fail(error)
        else:
            this.end("done", output=text)


def _binary() -> str:
    binary = shutil.which(os.environ.get("REPRISE_BIN") or "reprise")
    if binary is None:
        raise ServerError("cannot find `reprise`; install it and put it on PATH, or set REPRISE_BIN to its path")
    return binary
