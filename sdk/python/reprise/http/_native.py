"""One request and its response, outside WebAssembly."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection

from .._failure import Failure, invalid
from ._messages import Request, join_headers
from ._stream import StreamingResponse

_READ_BYTES = 64 << 10


def exchange(request: Request) -> StreamingResponse:
    url = request.checked_url()
    connect = HTTPSConnection if url.scheme == "https" else HTTPConnection
    place = f"{request.method} {url.netloc}"
    headers = {"user-agent": "reprise", **request.headers}
    with ExitStack() as resources:
        try:
            connection = resources.enter_context(closing(connect(url.netloc)))
            connection.request(request.method, request.target(), request.body or None, headers)
            response = resources.enter_context(connection.getresponse())
        except (OSError, HTTPException) as error:
            raise _failure(place, error) from None
        except ValueError:  # Its text may quote a header, which may be a secret.
            raise invalid("the request's method, host or one of its headers cannot be sent") from None
        received = join_headers(response.getheaders())
        return StreamingResponse(response.status, received, _read(response, place), resources.pop_all().close)


def _read(response: HTTPResponse, place: str) -> Iterator[bytes]:
    try:
        while chunk := response.read1(_READ_BYTES):
            yield chunk
    except (OSError, HTTPException) as error:
        raise _failure(place, error) from None
    if response.length:  # Unlike `read`, `read1` does not check this.
        raise Failure("http", f"{place}: the connection ended {response.length} bytes before the body did")


def _failure(place: str, error: Exception) -> Failure:
    return Failure("http", f"{place}: {type(error).__name__}: {error}")
