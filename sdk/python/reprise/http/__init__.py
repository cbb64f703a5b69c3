"""A blocking HTTP client for steps. The step's `timeout` bounds the wait. In WebAssembly, each host needs a grant."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypedDict, Unpack
from urllib.parse import urlencode, urljoin, urlsplit

from .._failure import Failure
from .._json import encode
from ._messages import Request, Response
from ._stream import StreamingResponse, decode_gzip

if sys.platform == "wasi":
    from ._transport import exchange
else:
    from ._native import exchange

__all__ = ["RequestOptions", "Response", "StreamingResponse", "get", "post", "request", "stream"]

_MAX_REDIRECTS = 10
_QUOTED_BYTES = 500
_CREDENTIALS = ("authorization", "cookie", "proxy-authorization")


class RequestOptions(TypedDict, total=False):
    """What a request may have beside its method and URL."""

    params: Mapping[str, str | int]
    """Added to the URL's query."""
    headers: Mapping[str, str]
    bearer: str
    """A token for the header `authorization`."""
    body: bytes | str
    json: object
    """A value to send as the body."""
    check: bool
    """With `False`, any status is a response."""


def get(url: str, **options: Unpack[RequestOptions]) -> Response:
    """Sends a GET request."""
    return request("GET", url, **options)


def post(url: str, **options: Unpack[RequestOptions]) -> Response:
    """Sends a POST request."""
    return request("POST", url, **options)


def request(method: str, url: str, **options: Unpack[RequestOptions]) -> Response:
    """Sends a request and follows redirects.

    A status of 400 or more raises a `Failure` of kind `http`, with the status as its details. That is final, unless
    the status is 408, 429, or 500 or more. Then the response's `Retry-After` names the step's next delay.
    """
    return stream(method, url, **options).read()


def stream(method: str, url: str, **options: Unpack[RequestOptions]) -> StreamingResponse:
    """Like `request`, but returns as soon as the headers have arrived."""
    sent = _compose(method, url, options)
    # A caller that names an encoding decodes it too, and a range of a compressed body could not be decoded.
    asks_for_gzip = sent.method != "HEAD" and sent.headers.keys().isdisjoint(("accept-encoding", "range"))
    if asks_for_gzip:
        sent.headers["accept-encoding"] = "gzip"
    response = _follow(sent)
    if asks_for_gzip:
        decode_gzip(response)
    if response.status >= 400 and options.get("check", True):
        message = f"the server answered {response.status} {_excerpt(response)}".strip()
        retryable = response.status in (408, 429) or response.status >= 500
        delay = response.headers.get("retry-after")
        raise Failure("http", message, retryable=retryable, details=response.status, retry_after=delay)
    return response


def _excerpt(response: StreamingResponse) -> str:
    start = b""
    with response, suppress(Failure):  # The status matters more than a broken body.
        for chunk in response.chunks():
            start += chunk
            if len(start) >= _QUOTED_BYTES:
                break
    return start[:_QUOTED_BYTES].decode(errors="replace")


def _compose(method: str, url: str, options: RequestOptions) -> Request:
    if unknown := options.keys() - RequestOptions.__optional_keys__:
        raise TypeError(f"a request has no option `{min(unknown)}`; use {sorted(RequestOptions.__optional_keys__)}")
    headers = {name.lower(): value for name, value in options.get("headers", {}).items()}
    body = options.get("body", b"")
    if "bearer" in options:
        headers["authorization"] = f"Bearer {options['bearer']}"
    if "json" in options:
        headers.setdefault("content-type", "application/json")
        body = encode(options["json"])
    if params := options.get("params"):
        parts = urlsplit(url)
        url = parts._replace(query="&".join(filter(None, (parts.query, urlencode(params))))).geturl()
    return Request(method.upper(), url, headers, body.encode() if isinstance(body, str) else body)


def _follow(sent: Request) -> StreamingResponse:
    for _ in range(_MAX_REDIRECTS + 1):
        response = exchange(sent)
        if response.status not in (301, 302, 303, 307, 308) or "location" not in response.headers:
            return response
        response.close()
        sent = _redirected(sent, response)
    raise Failure("http", f"{urlsplit(sent.url).hostname} redirected more than {_MAX_REDIRECTS} times", retryable=False)


def _redirected(sent: Request, response: StreamingResponse) -> Request:
    url = urljoin(sent.url, response.headers["location"])
    unwanted = () if urlsplit(url)[:2] == urlsplit(sent.url)[:2] else _CREDENTIALS
    headers = {name: value for name, value in sent.headers.items() if name not in unwanted}
    if (response.status == 303 and sent.method != "HEAD") or (response.status < 303 and sent.method == "POST"):
        return Request("GET", url, {name: headers[name] for name in headers if not name.startswith("content-")}, b"")
    return replace(sent, url=url, headers=headers)
