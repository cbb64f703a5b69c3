"""One request and its response, outside WebAssembly."""

from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from .._failure import Failure, invalid
from ._messages import Request, Response, join_headers


def exchange(request: Request) -> Response:
    url = request.checked_url()
    connect = HTTPSConnection if url.scheme == "https" else HTTPConnection
    try:
        with closing(connect(url.netloc)) as connection:
            connection.request(request.method, request.target(), request.body or None, request.headers)
            response = connection.getresponse()
            return Response(status=response.status, headers=join_headers(response.getheaders()), body=response.read())
    except (OSError, HTTPException) as error:
        raise Failure("http", f"{request.method} {url.netloc}: {type(error).__name__}: {error}") from None
    except ValueError:  # Its text may quote a header, which may be a secret.
        raise invalid("the request's method or one of its headers cannot be sent") from None
