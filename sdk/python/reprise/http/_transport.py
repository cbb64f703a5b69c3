"""One request and its response, over `wasi:http`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any
from urllib.parse import urlsplit

from .. import _host
from .._failure import Failure, invalid
from .._host import bindings, results
from ._messages import Request, join_headers
from ._stream import StreamingResponse

_handler = bindings("wit_world.imports.outgoing_handler")
_types = bindings("wit_world.imports.wasi_http_types")
_streams = bindings("wit_world.imports.streams")

_WRITE_BYTES = 4096
"""The most that WASI lets one blocking write hold."""
_READ_BYTES = 64 << 10


def exchange(request: Request) -> StreamingResponse:
    if _host.in_workflow:  # The host would refuse too, but it cannot show Python's stack.
        raise Failure("denied", "workflow code may not use the network; use a step for that", retryable=False)
    outgoing = _head(request)
    body = outgoing.body() if request.body else None
    place = f"{request.method} {urlsplit(request.url).netloc}"
    try:
        future = _handler.handle(outgoing, None)
    except results.Err as error:
        raise _failure(place, error.value) from None
    with future:
        if body is not None:
            with suppress(results.Err):  # If the body is cut short, the response says why.
                _write(body, request.body)
        with future.subscribe() as ready:
            ready.block()
        outcome = future.get().value
        if isinstance(outcome, results.Err):
            raise _failure(place, outcome.value)
    with outcome.value as response:
        resources = ExitStack()
        incoming = resources.enter_context(response.consume())
        stream = resources.enter_context(incoming.stream())
        return StreamingResponse(response.status(), _headers(response), _read(stream, place), resources.close)


def _head(request: Request) -> Any:
    url = request.checked_url()
    headers = dict(request.headers)
    if request.body or request.method in ("POST", "PUT", "PATCH"):
        headers["content-length"] = str(len(request.body))
    fields = _types.Fields()
    for name, value in headers.items():
        _check(f"the header `{name}`", fields.append, name, value.encode())
    outgoing = _types.OutgoingRequest(fields)
    outgoing.set_scheme(_types.Scheme_Https() if url.scheme == "https" else _types.Scheme_Http())
    _check(f"the method `{request.method}`", outgoing.set_method, _types.Method_Other(request.method))
    _check(f"the host `{url.netloc}`", outgoing.set_authority, url.netloc)
    _check("the URL's path", outgoing.set_path_with_query, request.target())
    return outgoing


def _check(what: str, setter: Callable[..., None], *arguments: object) -> None:
    try:
        setter(*arguments)
    except results.Err:
        raise invalid(f"{what} cannot be sent") from None


def _write(body: Any, content: bytes) -> None:
    with body.write() as stream:
        for start in range(0, len(content), _WRITE_BYTES):
            stream.blocking_write_and_flush(content[start : start + _WRITE_BYTES])
    _types.OutgoingBody.finish(body, None)


def _headers(response: Any) -> dict[str, str]:
    with response.headers() as fields:
        return join_headers((name, value.decode(errors="replace")) for name, value in fields.entries())


def _read(stream: Any, place: str) -> Iterator[bytes]:
    try:
        while True:
            yield stream.blocking_read(_READ_BYTES)
    except results.Err as error:
        if isinstance(error.value, _streams.StreamError_Closed):
            return
        with error.value.value as cause:
            raise Failure("http", f"{place}: {cause.to_debug_string()}") from None


def _failure(place: str, code: Any) -> Failure:
    if isinstance(code, _types.ErrorCode_HttpRequestDenied):
        return Failure("denied", f"{place}: the operator has not granted this host", retryable=False)
    name, detail = type(code).__name__.removeprefix("ErrorCode_"), getattr(code, "value", None)
    return Failure("http", f"{place}: {name}" if detail is None else f"{place}: {name}: {detail}")
