"""What both clients say to the HTTP API. It does no I/O: each method yields requests, and gets their replies."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import reprise_client
from reprise_client import _Conversation as Conversation
from reprise_client import _Reply

from .._attribute import Attribute
from .._channel import Channel
from .._decoders import Shape
from .._failure import Failure, restore
from .._handler import Handler
from .._json import encode
from .._options import cancel_options
from .._shapes import decode
from .._workflow import Workflow

__all__ = ["Api", "ClientBase", "Conversation", "HandleBase", "time_skippers"]

__tracebackhide__ = True
"""pytest leaves this module's frames out of its reports."""

T = TypeVar("T")

_BEFORE_KEY = re.compile(r"[\s,{]*")
_BEFORE_VALUE = re.compile(r"[\s:]*")

time_skippers: dict[str, Callable[[str, str], None]] = {}
"""By the URL of each test server: a function that moves its clock until a run is `stopped` or `over`.

With `idle`, it only waits until no run has work to do.
"""


class Api:
    def __init__(self, http: reprise_client.Client) -> None:
        self.http = http

    def time_skipper(self) -> Callable[[str, str], None] | None:
        return time_skippers.get(self.http._server.geturl().rstrip("/"))

    def _request(
        self, method: str, path: list[str], body: str | None = None, **query: str | None
    ) -> Conversation[_Reply]:
        return _with_sdk_failures(self.http._converse(method, path, None if body is None else body.encode(), query))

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

    def wait(self, run: str, timeout: float | None) -> Conversation[dict[str, Any]]:
        reply = yield from _with_sdk_failures(self.http._wait(run, "stopped", timeout))
        return dict(json.loads(reply.body))

    def result(self, run: str, shape: Shape, timeout: float | None) -> Conversation[Any]:
        reply = yield from _with_sdk_failures(self.http._wait_for_success(run, timeout))
        return decode(_output_text(reply.body), shape, f"the output of the run `{run}`", trusted=True)

    def send(self, run: str, channel: Channel[Any], message: object) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "channels", channel.name], channel._write(message))

    def drop_message(self, run: str, channel: Channel[Any]) -> Conversation[None]:
        yield from self._request("DELETE", ["runs", run, "channels", channel.name])

    def answer(self, run: str, ask: str, answer: object) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "asks", ask], encode(answer, "the answer"))

    def cancel(self, run: str, reason: str | None, force: bool, again: bool) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "cancel"], encode(cancel_options(reason, force, again)))

    def cancel_update(self, run: str, name: str, reason: str | None, force: bool) -> Conversation[None]:
        path = ["runs", run, "updates", name, "cancel"]
        yield from self._request("POST", path, encode(cancel_options(reason, force)))

    def resume(self, run: str) -> Conversation[None]:
        yield from self._request("POST", ["runs", run, "resume"])

    def get(self, run: str, attribute: Attribute[Any]) -> Conversation[Any]:
        reply = yield from self._request("GET", ["runs", run, "attributes"])
        text = _member_text(reply.body, attribute.key)
        return (
            None if text is None else decode(text, attribute._shape, f"the attribute `{attribute.key}`", trusted=True)
        )

    def call(
        self, run: str, handler: Handler[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Conversation[Any]:
        options = {key: value if isinstance(value, str) else encode(value) for key, value in handler._options.items()}
        content = handler._signature.encode(arguments, keywords).encode()
        reply, is_span = yield from _with_sdk_failures(self.http._call(run, handler.name, content, options))
        text = _output_text(reply.body) if is_span else reply.body.decode()
        return decode(text, handler._signature.output, handler._output, trusted=True)


class ClientBase:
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
        self._api = Api(reprise_client.Client(server, token=token, namespace=namespace, retry_for=retry_for))


class HandleBase:
    def __init__(self, api: Api, run: str, output: Shape) -> None:
        self.id = run
        self._api = api
        self._output = output


def _with_sdk_failures(conversation: Conversation[T]) -> Conversation[T]:
    """The untyped client has a `Failure` class of its own."""
    try:
        return (yield from conversation)
    except reprise_client.Failure as failure:
        restored = _failure(vars(failure))
        raise restored from restored.__cause__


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
