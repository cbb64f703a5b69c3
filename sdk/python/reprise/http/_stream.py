"""A response whose body is read as it arrives."""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Self

from .._failure import Failure, invalid
from ._messages import Response

_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_PIECE_BYTES = 4096
"""The most gzip to decode at once. It can grow a thousandfold."""
_LINE_END = re.compile(rb"\r\n|\r|\n")


class StreamingResponse:
    """A response whose body is read once, as it arrives. Use it in a `with` statement, which ends the connection."""

    status: int
    headers: dict[str, str]
    """Names are in lower case. The values of a repeated header are joined by commas."""

    def __init__(
        self, status: int, headers: dict[str, str], chunks: Iterator[bytes], close: Callable[[], object]
    ) -> None:
        self.status = status
        self.headers = headers
        self._chunks = chunks
        self._close = close
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()

    def close(self) -> None:
        """Ends the connection, and drops what has not been read."""
        if not self._is_closed:
            self._is_closed = True
            self._close()

    def chunks(self) -> Iterator[bytes]:
        """The body's bytes, in pieces of any size."""
        while not self._is_closed:
            chunk = next(self._chunks, None)
            if chunk is None:
                return
            if chunk:
                yield chunk
        raise invalid("the response is closed; read it inside its `with` statement")

    def lines(self) -> Iterator[str]:
        """The body's lines, which must be UTF-8. A line ends with LF, CRLF or CR, as in server-sent events."""
        line = bytearray()
        ended_with_cr = False
        for chunk in self.chunks():
            first, *others = _LINE_END.split(chunk.removeprefix(b"\n") if ended_with_cr else chunk)
            ended_with_cr = chunk.endswith(b"\r")
            line += first
            for part in others:
                yield line.decode()
                line = bytearray(part)
        if line:
            yield line.decode()

    def read(self) -> Response:
        """Waits for the rest of the body, and ends the connection."""
        with self:
            return Response(status=self.status, headers=self.headers, body=b"".join(self.chunks()))


def decode_gzip(response: StreamingResponse) -> None:
    """Makes a compressed response look as if it had been sent plain."""
    if response.headers.get("content-encoding", "").lower() in ("gzip", "x-gzip"):
        del response.headers["content-encoding"]
        response.headers.pop("content-length", None)
        response._chunks = _gunzip(response._chunks)


def _gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The input is any number of members, each of which is a compressed file."""
    member = None
    for chunk in chunks:
        for start in range(0, len(chunk), _PIECE_BYTES):
            piece = chunk[start : start + _PIECE_BYTES]
            while piece:
                if member is None or member.eof:
                    member = zlib.decompressobj(_GZIP_FORMAT)
                try:
                    yield member.decompress(piece)
                except zlib.error as error:
                    raise Failure("http", f"the body is not valid gzip: {error}") from None
                piece = member.unused_data
    if member is not None and not member.eof:
        raise Failure("http", "the body is not valid gzip: it is cut off")
