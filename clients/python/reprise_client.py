"""A client and a worker for Reprise's HTTP API. It needs only the standard library, so you can copy this file."""

import builtins
import json
import logging
import math
import os
import random
import socket
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import quote, urlencode, urlsplit

__all__ = ["Client", "Discard", "Failure", "Problem", "Stopped", "StreamValue", "Task", "work"]

Run = dict[str, Any]
"""A run as the API gives it. `/openapi.json` lists its fields."""

_log = logging.getLogger(__name__)
_NO_BODY = object()
_WAIT_SECONDS = 30
_POLL_WAIT = "2s"
"""A poll that is cut off may hold a task up for a whole lease, so a worker that stops waits for its polls to end."""
_CLOSED = {"SUCCESSFUL", "FAILED", "CANCELED"}
_STATUSES = {"closed": _CLOSED, "stopped": {*_CLOSED, "HALTED", "RESUMABLE"}}
_SOCKET_SECONDS = 60
_MAX_HEARTBEAT_INTERVAL = 10
_MAX_LOG_LENGTH = 256 << 10
_SILENCE_SECONDS = 30
"""The daemon writes to a stream every 10 seconds, so after this long it must be frozen or gone."""
_RECONNECT_SECONDS = 0.1
_READ_BYTES = 64 << 10
_MAX_UNSENT_BYTES = 1 << 20


class Failure(Exception):
    """How a run or handler failed. Raise one from a step to choose its kind, or to make it final."""

    _reprise_retry_after: timedelta | datetime | float | str | None = None
    """It has this name because a user's subclass may have a `retry_after` that means something else."""

    def __init__(
        self,
        kind: str,
        message: str,
        *,
        retryable: bool = True,
        details: Any = None,
        retry_after: timedelta | datetime | float | str | None = None,
    ) -> None:
        """`retry_after` names a step's next delay: a duration, a time, or the text of a `Retry-After` header."""
        super().__init__(kind, message)
        if retry_after is not None:
            self._reprise_retry_after = retry_after
        self.kind, self.message, self.retryable, self.details = kind, message, retryable, details
        self.stack: str | None = None

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


class Problem(Exception):
    """A request that the daemon refused, or never answered (status 503). It names the cause and the remedy."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


class Stopped(Exception):
    """The step was canceled, or is no longer this worker's."""


class _Request(NamedTuple):
    method: str
    target: str
    content: bytes | None
    headers: dict[str, str]
    delay: float
    """The seconds to wait before it is sent."""


class _Reply(NamedTuple):
    status: int
    body: bytes
    retry_after: int = 0


_T = TypeVar("_T")
_Conversation = Generator[_Request, _Reply, _T]
"""Yields requests and gets their replies. It does no I/O, so that the SDK's `async` client can share it."""


@dataclass(frozen=True)
class StreamValue(Generic[_T]):
    """A value that a run has emitted."""

    id: int
    """Its place in the stream, from 1."""
    value: _T


@dataclass(frozen=True)
class Discard:
    """Earlier values no longer hold, because their step runs again or the run has gone back."""

    id: int
    ids: list[range]
    """The ids of those values."""
    step: str | None = None

    def covers(self, value: StreamValue[Any]) -> bool:
        """Whether this is one of the values to drop."""
        return any(value.id in each for each in self.ids)


def _kept_values(events: Iterable[StreamValue[_T] | Discard]) -> list[_T]:
    kept: list[StreamValue[_T]] = []
    for event in events:
        if isinstance(event, Discard):
            kept = [value for value in kept if not event.covers(value)]
        else:
            kept.append(event)
    return [each.value for each in kept]


class _StreamReader(Generic[_T]):
    """Parses a stream's events, and knows where to go on after a lost connection. It does no I/O."""

    def __init__(self, run: str, name: str, decode: Callable[[str], _T], after: int | None) -> None:
        self.run, self.last_id = run, after
        self._name, self._decode = name, decode
        self._unparsed = b""
        self.status: str | None = None
        """The run's status, once the reply has ended properly."""

    def connect(self, client: "Client", follow: bool) -> _Conversation[_Reply]:
        self._unparsed, self.status = b"", None
        query = {"after": None if self.last_id is None else str(self.last_id), "follow": None if follow else "false"}
        return client._converse("GET", ["runs", self.run, "streams", self._name], None, query)

    def feed(self, chunk: bytes) -> Iterator[StreamValue[_T] | Discard]:
        *blocks, self._unparsed = (self._unparsed + chunk).split(b"\n\n")
        for block in blocks:
            lines = (line.partition(": ") for line in block.decode().split("\n"))
            fields = {name: value for name, _, value in lines}
            if "id" in fields:
                self.last_id = int(fields["id"])
            if "data" in fields and (event := self._parse(fields)):
                yield event

    def _parse(self, fields: Mapping[str, str]) -> StreamValue[_T] | Discard | None:
        """Skips an event that a later release has added."""
        match fields.get("event"):
            case None:
                return StreamValue(int(fields["id"]), self._decode(fields["data"]))
            case "discard":
                data = json.loads(fields["data"])
                ids = [range(first, last + 1) for first, last in data["ids"]]
                return Discard(int(fields["id"]), ids, data.get("step"))
            case "problem":
                problem = json.loads(fields["data"])
                raise Problem(problem["status"], problem["detail"])
            case "end":
                self.status = json.loads(fields["data"])["status"]
        return None


def _opens_stream(response: HTTPResponse) -> bool:
    """False for a refusal. Another server's page would otherwise look like a stream that keeps breaking off."""
    if response.status >= 300:
        return False
    if response.headers.get_content_type() != "text/event-stream":
        raise Problem(502, f"the server answered {response.status} without a stream; is it a Reprise daemon?")
    return True


def _encode(value: object) -> bytes:
    return json.dumps(value, allow_nan=False).encode()


def _read_reply(response: HTTPResponse) -> _Reply:
    retry_after = response.getheader("Retry-After", "")
    return _Reply(response.status, response.read(), int(retry_after) if retry_after.isdecimal() else 0)


def _delay_as_json(delay: timedelta | datetime | float | str) -> float | str:
    if isinstance(delay, timedelta):
        return delay.total_seconds()
    if isinstance(delay, datetime):
        return delay.isoformat()
    if isinstance(delay, int | float) and math.isfinite(delay):
        return delay
    return str(delay)  # The daemon logs a delay that it cannot read, and uses the backoff.


def _failure(fields: Mapping[str, Any]) -> Failure:
    retryable, details = fields.get("retryable", False), fields.get("details")
    failure = Failure(fields["kind"], fields["message"], retryable=retryable, details=details)
    failure.stack = fields.get("stack")
    return failure


def _refusal(status: int, content: bytes) -> Exception:
    try:
        problem = json.loads(content)
        return _failure(problem["failure"]) if problem.get("failure") else Problem(status, problem["detail"])
    except (ValueError, KeyError, AttributeError):  # not from Reprise, but from a proxy or another server
        return Problem(status, f"the server answered {status} {content[:200].decode(errors='replace')}")


class Client:
    """Threads may share one. Each write has an idempotency key, so it takes effect once however often it is sent."""

    def __init__(
        self,
        server: str | None = None,
        *,
        token: str | None = None,
        namespace: str | None = None,
        retry_for: float = 30,
    ) -> None:
        """The defaults are `REPRISE_SERVER`, `REPRISE_TOKEN` and `REPRISE_NAMESPACE`.

        A busy or absent daemon gets `retry_for` seconds.
        """
        self._server = urlsplit(server or os.environ.get("REPRISE_SERVER") or "http://127.0.0.1:7420")
        if self._server.scheme not in ("http", "https") or not self._server.hostname:
            raise ValueError(f"`{self._server.geturl()}` is not a server's URL, such as http://127.0.0.1:7420")
        token = token or os.environ.get("REPRISE_TOKEN")
        self._headers = {"Content-Type": "application/json", **({"Authorization": f"Bearer {token}"} if token else {})}
        self._namespace = namespace or os.environ.get("REPRISE_NAMESPACE") or "default"
        self._retry_for = retry_for

    def start(self, workflow: str, value: object = None, /, **options: Any) -> Run:
        """Starts a run. The options are `id` and those of the API, such as `delay`, `key` or `debounce`."""
        run = options.pop("id", None)
        body = {"workflow": workflow, "input": value, **options}
        return dict(self.request("POST", ["runs"], body) if run is None else self.request("PUT", ["runs", run], body))

    def show(self, run: str) -> Run:
        """The run as it is now."""
        return dict(self.request("GET", ["runs", run]))

    def output(self, run: str) -> Any:
        """Waits for the run to close. Gives its output, or raises its `Failure`."""
        return json.loads(self._drive(self._wait_for_success(run, None)).body).get("output")

    def stream(
        self, run: str, name: str = "default", *, after: int | None = None, follow: bool = True
    ) -> Generator[StreamValue[Any] | Discard, None, None]:
        """Follows one of the run's streams until the run closes, and connects again by itself.

        It begins after the event with the id `after`. Without `follow`, it ends at what the stream has now.
        """
        return self._read_stream(_StreamReader(run, name, json.loads, after), follow)

    def collect(self, run: str, name: str = "default", *, follow: bool = True) -> builtins.list[Any]:
        """Waits for the run to close, and gives the stream's values that were not discarded."""
        return _kept_values(self._read_stream(_StreamReader(run, name, json.loads, None), follow))

    def list(self, *, status: str | None = None, query: str | None = None) -> Iterator[Run]:
        """Every run that matches, newest first."""
        after = None
        while True:
            page = self.request("GET", ["runs"], status=status, query=query, after=after)
            yield from page["runs"]
            if (after := page.get("next")) is None:
                return

    def send(self, run: str, channel: str, message: object) -> None:
        """Adds a message to one of the run's channels."""
        self.request("POST", ["runs", run, "channels", channel], message)

    def drop_message(self, run: str, channel: str, *, event: int | None = None) -> Run:
        """Drops a channel's first unread message, or the message of this event in the run's history."""
        number = None if event is None else str(event)
        return dict(self.request("DELETE", ["runs", run, "channels", channel], event=number))

    def call(
        self,
        run: str,
        handler: str,
        value: object = None,
        /,
        *,
        create: str | None = None,
        if_exists: str | None = None,
    ) -> Any:
        """Waits for a handler's reply, or raises its `Failure`.

        `create` names a workflow to start if the run does not exist. With `if_exists`, it may also replace the run.
        """
        options = {"create": create, "if_exists": if_exists}
        reply, is_span = self._drive(self._call(run, handler, _encode(value), options))
        result = json.loads(reply.body) if reply.body else None
        return result.get("output") if is_span and result else result

    def answer(self, run: str, ask: str, answer: object) -> None:
        """Answers what a halted run asks."""
        self.request("POST", ["runs", run, "asks", ask], answer)

    def cancel(self, run: str, *, reason: str | None = None, force: bool = False, again: bool = False) -> Run:
        """Tells the run to stop. With `force`, it stops without the chance to compensate.

        If it has gone on after an earlier cancel, `again` also interrupts the steps and children that it waits for.
        """
        options: dict[str, object] = {"reason": reason, "force": force}
        if again:  # An older daemon refuses the option.
            options["again"] = True
        return dict(self.request("POST", ["runs", run, "cancel"], options))

    def cancel_update(self, run: str, name: str, *, reason: str | None = None, force: bool = False) -> Run:
        """Tells one update to stop, whether it is running or queued. `name` is the call's name in the run."""
        return dict(self.request("POST", ["runs", run, "updates", name, "cancel"], {"reason": reason, "force": force}))

    def resume(self, run: str) -> Run:
        """Continues a run that is `RESUMABLE`, `FAILED` or `CANCELED`."""
        return dict(self.request("POST", ["runs", run, "resume"]))

    def reset(
        self,
        run: str,
        *,
        state: str | None = None,
        visit: int | None = None,
        step: str | None = None,
        reapply_updates: bool = False,
    ) -> Run:
        """Takes the run back to its beginning, or to a state or step. The steps after that point run again.

        It goes to the state's last visit, unless `visit` counts another from 1. The updates after that point are
        dropped, unless `reapply_updates` queues them again.
        """
        options: dict[str, object] = {"state": state, "step": step}
        # An older daemon refuses these two options.
        if visit is not None:
            options["visit"] = visit
        if reapply_updates:
            options["reapply_updates"] = True
        return dict(self.request("POST", ["runs", run, "reset"], options))

    def delete(self, run: str) -> None:
        """Deletes a run that has closed."""
        self.request("DELETE", ["runs", run])

    def request(self, method: str, path: builtins.list[str], body: object = _NO_BODY, /, **query: str | None) -> Any:
        """Calls any route. `path` lists its segments after `/v1`."""
        return self._send(method, path, body, query)

    def _send(
        self,
        method: str,
        path: builtins.list[str],
        body: object,
        query: Mapping[str, str | None],
        min_retry_for: float = 0,
    ) -> Any:
        content = None if body is _NO_BODY else _encode(body)
        reply = self._drive(self._converse(method, path, content, query, min_retry_for=min_retry_for))
        return json.loads(reply.body) if reply.body else None

    def _wait(self, run: str, until: str, timeout: float | None) -> _Conversation[_Reply]:
        """Gives the run once it is `closed` or `stopped`."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        delay = 0.0
        while True:
            seconds = max(min(deadline - time.monotonic(), _WAIT_SECONDS), 0)
            query = {"wait": f"{seconds * 1000:.0f}ms", "until": until}
            reply = yield from self._converse("GET", ["runs", run], None, query, delay=delay)
            status = json.loads(reply.body)["status"]
            if status in _STATUSES[until]:
                return reply
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the run `{run}` is still {status}")
            delay = 0.1  # A daemon that is shutting down answers at once.

    def _wait_for_success(self, run: str, timeout: float | None) -> _Conversation[_Reply]:
        reply = yield from self._wait(run, "closed", timeout)
        shown = json.loads(reply.body)
        if shown["status"] != "SUCCESSFUL":
            raise _failure(shown.get("failure") or {"kind": "canceled", "message": f"`{run}` was canceled"})
        return reply

    def _call(
        self, run: str, handler: str, content: bytes, options: Mapping[str, str | None]
    ) -> _Conversation[tuple[_Reply, bool]]:
        """Gives the last reply, and whether that is the span of a slow update, which has the output inside it."""
        wait = {"wait": f"{_WAIT_SECONDS}s"}
        reply = yield from self._converse("POST", ["runs", run, "handlers", handler], content, {**wait, **options})
        if reply.status != 202:
            return reply, False
        path = ["runs", run, "updates", json.loads(reply.body)["name"]]
        delay = 0.0
        while True:
            reply = yield from self._converse("GET", path, None, wait, delay=delay)
            span = json.loads(reply.body)
            if span["stats"].get("end_time"):
                if span.get("failure"):
                    raise _failure(span["failure"])
                return reply, True
            delay = 1  # A paused run answers at once.

    def _converse(
        self,
        method: str,
        path: builtins.list[str],
        content: bytes | None,
        query: Mapping[str, str | None],
        *,
        delay: float = 0,
        min_retry_for: float = 0,
    ) -> _Conversation[_Reply]:
        parameters = {"namespace": self._namespace} | {
            name: value for name, value in query.items() if value is not None
        }
        segments = "/".join(quote(segment, safe="") for segment in path)
        target = f"{self._server.path.rstrip('/')}/v1/{segments}?{urlencode(parameters)}"
        headers = self._headers if method == "GET" else {**self._headers, "Idempotency-Key": str(uuid.uuid4())}
        deadline = None
        pause = 0.1
        while True:
            reply = yield _Request(method, target, content, headers, delay)
            if reply.status < 300:
                return reply
            deadline = deadline or time.monotonic() + max(self._retry_for, min_retry_for)
            if reply.status not in (429, 502, 503, 504) or time.monotonic() >= deadline:
                raise _refusal(reply.status, reply.body)
            delay = min(max(reply.retry_after, pause * random.uniform(0.5, 1)), max(deadline - time.monotonic(), 0))
            pause = min(pause * 2, 5)

    def _drive(self, conversation: _Conversation[_T]) -> _T:
        try:
            request = next(conversation)
            while True:
                time.sleep(request.delay)
                request = conversation.send(self._exchange(request))
        except StopIteration as end:
            result: _T = end.value
            return result

    def _read_stream(self, reader: _StreamReader[_T], follow: bool) -> Generator[StreamValue[_T] | Discard, None, None]:
        while True:
            with closing(self._read_chunks(reader.connect(self, follow))) as chunks:
                for chunk in chunks:
                    yield from reader.feed(chunk)
                    if reader.status is not None:
                        return
            time.sleep(_RECONNECT_SECONDS)

    def _read_chunks(self, conversation: _Conversation[_Reply]) -> Generator[bytes, None, None]:
        """Repeats the request until a stream opens, and gives its bytes until it ends, breaks off or falls silent."""
        request = next(conversation)
        while True:
            time.sleep(request.delay)
            with closing(self._connect(_SILENCE_SECONDS)) as connection:
                try:
                    connection.request(request.method, request.target, None, request.headers)
                    response = connection.getresponse()
                    refusal = None if _opens_stream(response) else _read_reply(response)
                except (OSError, HTTPException) as error:
                    refusal = self._no_reply(error)
                if refusal is None:
                    with response, suppress(OSError, HTTPException):
                        while chunk := response.read1(_READ_BYTES):
                            yield chunk
                    return
            request = conversation.send(refusal)

    def _connect(self, timeout: float) -> HTTPConnection:
        connect = HTTPSConnection if self._server.scheme == "https" else HTTPConnection
        return connect(self._server.netloc, timeout=timeout)

    def _exchange(self, request: _Request) -> _Reply:
        try:
            with closing(self._connect(_SOCKET_SECONDS)) as connection:
                with suppress(BrokenPipeError, ConnectionResetError):  # A refusal may come before the body is sent.
                    connection.request(request.method, request.target, request.content, request.headers)
                return _read_reply(connection.getresponse())
        except (OSError, HTTPException) as error:
            return self._no_reply(error)

    def _no_reply(self, error: Exception) -> _Reply:
        detail = f"no answer from {self._server.geturl()} ({error}); is `reprise serve` running there?"
        return _Reply(503, json.dumps({"detail": detail}).encode())


class _Emitter:
    """Sends a task's values in batches, from a thread that begins with the first value."""

    def __init__(self, send: Callable[[int, list[bytes]], None]) -> None:
        """`send` gets a batch's offset and its values."""
        self._send = send
        self._changed = threading.Condition()
        self._unsent: list[bytes] = []
        self._unsent_bytes = 0
        self._is_closed = False
        self._thread: threading.Thread | None = None
        self.error: Exception | None = None
        """Why a batch was not stored. No later one is sent, since the stream would have a gap."""

    def add(self, value: bytes) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._unsent_bytes < _MAX_UNSENT_BYTES or self.error or self._is_closed)
            if self.error:
                raise self.error
            if self._is_closed:
                return
            self._unsent.append(value)
            self._unsent_bytes += len(value)
            if self._thread is None:
                self._thread = threading.Thread(target=self._send_batches, daemon=True)
                self._thread.start()
            self._changed.notify_all()

    def close(self) -> None:
        """Waits until every value is stored, or there is an `error`."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        if self._thread is not None:
            self._thread.join()

    def _send_batches(self) -> None:
        offset = 0
        while batch := self._take_batch():
            try:
                self._send(offset, batch)
            except Exception as error:
                with self._changed:
                    self.error = error
                    self._changed.notify_all()
                return
            offset += len(batch)
            # Each batch is a write to the store, so the faster the values come, the more of them share one.
            pause = min(0.01 + 0.0025 * len(batch), 0.25)
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed or self._unsent_bytes >= _MAX_UNSENT_BYTES, pause)

    def _take_batch(self) -> list[bytes]:
        with self._changed:
            self._changed.wait_for(lambda: self._unsent or self._is_closed)
            batch, self._unsent = self._unsent, []
            self._unsent_bytes = 0
            self._changed.notify_all()
            return batch


class Task:
    """One attempt of a step."""

    def __init__(self, client: Client, fields: Mapping[str, Any], lease: float) -> None:
        self._client, self._fields, self._lease = client, fields, lease
        self._printed = ""
        self._emitter = _Emitter(self._send_values)
        info = fields["info"]
        self.run: str = info["run"]
        self.workflow: str = info["workflow"]
        self.step: str = info["step"]
        """The function's name."""
        self.name: str = info["name"]
        """Its name in the run."""
        self.attempt: int = info["attempt"]
        self.idempotency_key: str = info["idempotency_key"]
        """The same on every attempt. Give it to whatever must not act twice."""
        self.last_heartbeat: Any = info.get("heartbeat")
        """What an earlier attempt last gave to `heartbeat`."""
        self.key: str | None = info.get("key")
        """The option `key` of the step, or else of its run."""
        self.stopped = threading.Event()
        """Set when the step is canceled, or is no longer this worker's."""

    def heartbeat(self, details: object) -> None:
        """Records progress for the next attempt, and raises `Stopped` when it should. Mere liveness needs no call."""
        self._beat({"details": details})
        if self.stopped.is_set():
            raise Stopped

    def log(self, line: str) -> None:
        """Adds a line to the run's log. It is sent with the result."""
        if len(self._printed) < _MAX_LOG_LENGTH:
            self._printed = f"{self._printed}{line}\n"[:_MAX_LOG_LENGTH]

    def emit(self, value: object, stream: str = "default") -> None:
        """Adds a value to one of the run's streams. All are stored before the step's result.

        It waits only while 1 MiB of values is not sent. It raises if earlier values could not be stored.
        """
        self._emitter.add(_encode({"stream": stream, "value": value}))

    def _send_values(self, offset: int, values: list[bytes]) -> None:
        token = _encode(self._fields["token"])
        body = b'{"token":%b,"offset":%d,"values":[%b]}' % (token, offset, b",".join(values))
        try:
            self._client._drive(self._client._converse("POST", ["tasks", "emit"], body, {}, min_retry_for=self._lease))
        except Problem as problem:
            if problem.status == 409:
                self.stopped.set()
                raise Stopped from problem
            is_final = problem.status in (400, 413)
            kind = "invalid" if is_final else "Problem"
            raise Failure(kind, f"the step's values cannot be stored: {problem}", retryable=not is_final) from problem

    def _post(self, route: str, body: Mapping[str, object], min_retry_for: float = 0) -> Any:
        return self._client._send("POST", ["tasks", route], {"token": self._fields["token"], **body}, {}, min_retry_for)

    def _beat(self, body: Mapping[str, object]) -> None:
        try:
            if self._post("heartbeat", body)["cancel"]:
                self.stopped.set()
        except Problem as problem:
            if problem.status in (404, 409):
                self.stopped.set()
            elif problem.status in (400, 413):
                raise
            else:
                _log.warning("a heartbeat for `%s` was lost: %s", self.run, problem)

    def _keep_alive(self, ended: threading.Event) -> None:
        longest_silence = min(self._lease, self._fields.get("heartbeat_timeout_seconds") or self._lease)
        pause = min(longest_silence / 3, _MAX_HEARTBEAT_INTERVAL)
        while not ended.wait(pause) and not self.stopped.is_set():
            self._beat({})

    def _perform(self, steps: Mapping[str, Callable[[Any, "Task"], object]]) -> None:
        ended = threading.Event()
        threading.Thread(target=self._keep_alive, args=[ended], daemon=True).start()
        try:
            try:
                if self.step not in steps:
                    raise Failure("invalid", f"this worker has no step `{self.step}`; it has {', '.join(steps)}")
                with closing(self._emitter):
                    output = steps[self.step](self._fields["input"], self)
                if self._emitter.error:
                    raise self._emitter.error
            except Exception as error:
                self._fail(error)
            else:
                self._answer("complete", {"output": output})
        except (Problem, TypeError, ValueError) as error:
            self._fail(Failure("invalid", f"the step's result cannot be stored: {error}", retryable=False))
        finally:
            ended.set()

    def _fail(self, error: Exception) -> None:
        failure = error if isinstance(error, Failure) else Failure(type(error).__name__, str(error))
        fields = {name: getattr(failure, name) for name in ("kind", "message", "retryable", "details")}
        if failure._reprise_retry_after is not None:
            fields["retry_after"] = _delay_as_json(failure._reprise_retry_after)
        self._answer("fail", {"failure": {**fields, "stack": "".join(traceback.format_exception(error))}})

    def _answer(self, route: str, body: Mapping[str, object]) -> None:
        """Raises only if the answer itself is at fault."""
        try:
            self._post(route, {**body, "log": self._printed}, self._lease)
        except Problem as problem:
            if problem.status in (400, 413):
                self._printed = ""
                raise
            if problem.status == 409:
                with suppress(Problem):
                    self._post("confirm-cancel", {})
            _log.warning("the result of `%s` in `%s` was dropped: %s", self.step, self.run, problem)


def work(
    queue: str,
    steps: Mapping[str, Callable[[Any, Task], object]],
    *,
    client: Client | None = None,
    concurrency: int = 1,
    name: str | None = None,
    lease: float = 30,
    stop: threading.Event | None = None,
) -> None:
    """Serves a queue until `stop` is set or Ctrl-C is pressed, and then finishes the tasks in progress.

    It outlasts the daemon's restarts, and raises `Problem` if it is refused. A thread heartbeats for each task, which
    goes back to the queue if the daemon hears nothing for `lease` seconds.
    """
    client, stop = client or Client(), stop or threading.Event()
    poll = {"worker": name or f"{socket.gethostname()}:{os.getpid()}", "lease": lease}

    def serve() -> None:
        while not stop.is_set():
            try:
                fields = client.request("POST", ["queues", queue, "poll"], poll, wait=_POLL_WAIT)
            except Problem as problem:
                if problem.status < 500 and problem.status != 429:
                    raise
                _log.warning("cannot poll `%s`: %s", queue, problem)
                stop.wait(1)
            else:
                if fields is not None:
                    Task(client, fields, lease)._perform(steps)

    with ThreadPoolExecutor(concurrency) as pool:
        threads = [pool.submit(serve) for _ in range(concurrency)]
        try:
            wait(threads, return_when=FIRST_EXCEPTION)
        finally:
            stop.set()
    for thread in threads:
        thread.result()
