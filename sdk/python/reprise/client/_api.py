"""What both clients say to the HTTP API. It does no I/O: each method yields requests, and gets their replies."""

import json
import re
import time
from collections.abc import Callable, Generator, Mapping
from typing import Any

import reprise_client
from reprise_client import _Conversation as Conversation
from reprise_client import _Reply

from .._attribute import Attribute
from .._channel import Channel
from .._decoders import Shape
from .._failure import Failure, restore
from .._handler import Handler
from .._json import encode
from .._shapes import decode
from .._workflow import Workflow

__all__ = ["Api", "Conversation", "time_skippers"]

__tracebackhide__ = True
"""pytest leaves this module's frames out of its reports."""

_WAIT_SECONDS = 30
_BEFORE_KEY = re.compile(r"[\s,{]*")
_BEFORE_VALUE = re.compile(r"[\s:]*")

time_skippers: dict[str, Callable[[str, str], None]] = {}
"""By the URL of each test server: a function that moves its clock until a run is `stopped` or `over`."""


class Api:
    def __init__(self, server: str | None, token: str | None, namespace: str | None, retry_for: float) -> None:
        self.http = reprise_client.Client(server, token=token, namespace=namespace, retry_for=retry_for)

    def time_skipper(self) -> Callable[[str, str], None] | None:
        return time_skippers.get(self.http._server.geturl().rstrip("/"))

    def _request(
        self, method: str, path: list[str], body: str | None = None, **query: str | None
    ) -> Conversation[_Reply]:
        try:
            return (yield from self.http._converse(method, path, None if body is None else body.encode(), query))
        except reprise_client.Failure as failure:
            raise _failure(vars(failure)) from None

    def start(
        self, workflow: Workflow[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Conversation[str]:
        options = dict(workflow._options)
        run = options.pop("id", None)
        head = encode({"workflow": workflow.name, **options}).removesuffix("}")
        body = f'{head},"input":{workflow._signature.encode(arguments, keywords)}}}'
        method, path = ("POST", ["runs"]) if run is None else ("PUT", ["runs", str(run)])
        reply = yield from self._request(method, path, body)
        return str(json.loads(reply.body)["id"])

    def show(self, run: str) -> Conversation[dict[str, Any]]:
        reply = yield from self._request("GET", ["runs", run])
        return dict(json.loads(reply.body))

    def _wait(self, run: str, until: str, statuses: set[str], timeout: float | None) -> Conversation[_Reply]:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        delay = 0.0
        while True:
            seconds = max(min(deadline - time.monotonic(), _WAIT_SECONDS), 0)
            request = self._request("GET", ["runs", run], wait=f"{seconds * 1000:.0f}ms", until=until)
            reply = yield from _after(delay, request)
            status = json.loads(reply.body)["status"]
            if status in statuses:
                return reply
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the run `{run}` is still {status}")
            delay = 0.1  # A daemon that is shutting down answers at once.

    def wait(self, run: str, timeout: float | None) -> Conversation[dict[str, Any]]:
        reply = yield from self._wait(
            run, "stopped", {"SUCCESSFUL", "FAILED", "CANCELED", "HALTED", "RESUMABLE"}, timeout
        )
        return dict(json.loads(reply.body))

    def result(self, run: str, shape: Shape, timeout: float | None) -> Conversation[Any]:
        reply = yield from self._wait(run, "closed", {"SUCCESSFUL", "FAILED", "CANCELED"}, timeout)
        shown = json.loads(reply.body)
        if shown["status"] != "SUCCESSFUL":
            raise _failure(shown.get("failure") or {"kind": "canceled", "message": f"`{run}` was canceled"})
        return decode(_output_text(reply.body), shape, f"the output of the run `{run}`")

    def send(self, run: str, channel: Channel[Any], message: object) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "channels", channel.name], encode(message))

    def answer(self, run: str, ask: str, answer: object) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "asks", ask], encode(answer))

    def cancel(self, run: str, reason: str | None, force: bool) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "cancel"], encode({"reason": reason, "force": force}))

    def get(self, run: str, attribute: Attribute[Any]) -> Conversation[Any]:
        reply = yield from self._request("GET", ["runs", run, "attributes"])
        text = _member_text(reply.body, attribute.key)
        return None if text is None else decode(text, attribute._shape, f"the attribute `{attribute.key}`")

    def call(
        self, run: str, handler: Handler[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Conversation[Any]:
        options = {key: value if isinstance(value, str) else encode(value) for key, value in handler._options.items()}
        value, wait = handler._signature.encode(arguments, keywords), f"{_WAIT_SECONDS}s"
        reply = yield from self._request("POST", ["runs", run, "handlers", handler.name], value, wait=wait, **options)
        text = reply.body.decode()
        if reply.status == 202:
            text = yield from self._collect(run, json.loads(text)["name"])
        return decode(text, handler._signature.output, handler._output)

    def _collect(self, run: str, update: str) -> Conversation[str]:
        while True:
            # The delay is for a paused run, which answers at once.
            reply = yield from _after(
                1, self._request("GET", ["runs", run, "updates", update], wait=f"{_WAIT_SECONDS}s")
            )
            span = json.loads(reply.body)
            if span.get("failure"):
                raise _failure(span["failure"])
            if span["stats"].get("end_time"):
                return _output_text(reply.body)


def _after(delay: float, conversation: Conversation[_Reply]) -> Generator[Any, _Reply, _Reply]:
    """Delays a conversation's first request."""
    request = next(conversation)._replace(delay=delay)
    while True:
        reply = yield request
        try:
            request = conversation.send(reply)
        except StopIteration as end:
            last: _Reply = end.value
            return last


def _failure(fields: Mapping[str, Any]) -> Failure:
    retryable, details = fields.get("retryable", False), fields.get("details")
    stack = fields.get("stack")
    failure = restore(fields["kind"], fields["message"], retryable=retryable, details=details, stack=stack)
    if stack:
        failure.add_note(f"\nIn the run:\n{stack}")
    return failure


def _output_text(body: bytes) -> str:
    return _member_text(body, "output") or "null"


def _member_text(body: bytes, wanted: str) -> str | None:
    """One member of a JSON object, exactly as it was written."""
    text, read, position = body.decode(), json.JSONDecoder().raw_decode, 0
    while True:
        position = _skip(_BEFORE_KEY, text, position)
        if text[position] == "}":
            return None
        key, position = read(text, position)
        start = _skip(_BEFORE_VALUE, text, position)
        _, position = read(text, start)
        if key == wanted:
            return text[start:position]


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    found = pattern.match(text, position)
    return found.end() if found else position
