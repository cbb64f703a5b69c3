"""HTTP on `asyncio`, which the standard library lacks. A thread for each wait would not scale."""

import asyncio
import io
import ssl
from contextlib import suppress
from functools import cache
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any, TypeVar
from urllib.parse import SplitResult

from reprise_client import _SOCKET_SECONDS, _read_reply, _Reply, _Request

from ._api import Api, Conversation

T = TypeVar("T")

_READ_BYTES = 64 << 10


async def drive(api: Api, conversation: Conversation[T]) -> T:
    try:
        request = next(conversation)
        while True:
            await asyncio.sleep(request.delay)
            try:
                reply = await asyncio.wait_for(_exchange(api.http._server, request), _SOCKET_SECONDS)
            except (OSError, HTTPException) as error:
                reply = api.http._no_reply(error)
            request = conversation.send(reply)
    except StopIteration as end:
        result: T = end.value
        return result


class _Buffer(io.BytesIO):
    """Stands in for a socket, so that `http.client` writes the request and parses the response."""

    def sendall(self, data: bytes) -> None:
        self.write(data)

    def makefile(self, mode: str) -> "_Buffer":
        return self


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


async def _exchange(server: SplitResult, request: _Request) -> _Reply:
    outgoing = _Buffer()
    connection = HTTPConnection(server.netloc)
    connection.sock = outgoing
    connection.request(request.method, request.target, request.content, request.headers | {"Connection": "close"})

    is_secure = server.scheme == "https"
    port = server.port or (443 if is_secure else 80)
    reader, writer = await asyncio.open_connection(server.hostname, port, ssl=_tls() if is_secure else None)
    incoming: Any = _Buffer()
    try:
        writer.write(outgoing.getvalue())
        with suppress(ConnectionError):  # A refusal may come before the body is sent.
            while chunk := await reader.read(_READ_BYTES):
                incoming.write(chunk)
    finally:
        writer.close()
    incoming.seek(0)
    response = HTTPResponse(incoming)
    response.begin()
    return _read_reply(response)
