"""HTTP on `asyncio`, which the standard library lacks. A thread for each wait would not scale."""

import asyncio
import io
import ssl
from collections.abc import AsyncGenerator
from contextlib import closing, suppress
from functools import cache
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any, TypeVar
from urllib.parse import SplitResult

from reprise_client import _READ_BYTES, _SILENCE_SECONDS, _SOCKET_SECONDS, _opens_stream, _read_reply, _Reply, _Request

from ._api import Api, Conversation

T = TypeVar("T")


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


async def read_chunks(api: Api, conversation: Conversation[_Reply]) -> AsyncGenerator[bytes, None]:
    """Repeats the request until a stream opens, and gives its bytes until it ends, breaks off or falls silent."""
    request = next(conversation)
    while True:
        await asyncio.sleep(request.delay)
        try:
            async with asyncio.timeout(_SILENCE_SECONDS):
                reader, writer = await _send(api.http._server, request)
            with closing(writer):
                async with asyncio.timeout(_SILENCE_SECONDS):
                    head = await reader.readuntil(b"\r\n\r\n")
                if _opens_stream(response := _parse(head)):
                    with suppress(OSError, EOFError, ValueError):
                        while chunk := await asyncio.wait_for(_read_chunk(reader, response), _SILENCE_SECONDS):
                            yield chunk
                    return
                refusal = _read_reply(_parse(head + await asyncio.wait_for(reader.read(), _SILENCE_SECONDS)))
        except (OSError, EOFError, HTTPException) as error:
            refusal = api.http._no_reply(error)
        request = conversation.send(refusal)


async def _read_chunk(reader: asyncio.StreamReader, response: HTTPResponse) -> bytes:
    """Empty at the end of the body."""
    if not response.chunked:
        return await reader.read(_READ_BYTES)
    size = int((await reader.readline()).partition(b";")[0], 16)
    chunk = await reader.readexactly(size)
    await reader.readline()
    return chunk


class _Buffer(io.BytesIO):
    """Stands in for a socket, so that `http.client` writes the request and parses the response."""

    def sendall(self, data: bytes) -> None:
        self.write(data)

    def makefile(self, mode: str) -> "_Buffer":
        return self


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


async def _send(server: SplitResult, request: _Request) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    outgoing = _Buffer()
    connection = HTTPConnection(server.netloc)
    connection.sock = outgoing
    connection.request(request.method, request.target, request.content, request.headers | {"Connection": "close"})

    is_secure = server.scheme == "https"
    port = server.port or (443 if is_secure else 80)
    reader, writer = await asyncio.open_connection(server.hostname, port, ssl=_tls() if is_secure else None)
    writer.write(outgoing.getvalue())
    return reader, writer


async def _exchange(server: SplitResult, request: _Request) -> _Reply:
    reader, writer = await _send(server, request)
    received = bytearray()
    with closing(writer), suppress(ConnectionError):  # A refusal may come before the body is sent.
        while chunk := await reader.read(_READ_BYTES):
            received += chunk
    return _read_reply(_parse(bytes(received)))


def _parse(received: bytes) -> HTTPResponse:
    incoming: Any = _Buffer(received)
    response = HTTPResponse(incoming)
    response.begin()
    return response
