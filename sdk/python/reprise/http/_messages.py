"""Requests and responses."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar, overload
from urllib.parse import SplitResult, quote, urlsplit

from .._failure import invalid
from .._shapes import shape_of

T = TypeVar("T")

_URL_PUNCTUATION = "%/?:@!$&'()*+,;=[]"


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    headers: dict[str, str]
    body: bytes

    def checked_url(self) -> SplitResult:
        url = urlsplit(self.url)
        if url.scheme not in ("http", "https") or not url.hostname or "@" in url.netloc:
            raise invalid("a URL needs `http://` or `https://` and a host, and credentials go in a header")
        return url

    def target(self) -> str:
        """The path and the query."""
        url = urlsplit(self.url)
        return quote((url.path or "/") + (f"?{url.query}" if url.query else ""), safe=_URL_PUNCTUATION)


def join_headers(entries: Iterable[tuple[str, str]]) -> dict[str, str]:
    values: dict[str, list[str]] = {}
    for name, value in entries:
        values.setdefault(name.lower(), []).append(value)
    return {name: ", ".join(each) for name, each in values.items()}


@dataclass(frozen=True, kw_only=True)
class Response:
    """A whole response."""

    status: int
    headers: dict[str, str]
    """Names are in lower case. The values of a repeated header are joined by commas."""
    body: bytes

    @property
    def text(self) -> str:
        """The body, which must be UTF-8."""
        return self.body.decode()

    @overload
    def json(self) -> Any: ...
    @overload
    def json(self, returns: type[T]) -> T: ...
    def json(self, returns: object = Any) -> Any:
        """The body, read as JSON of this type."""
        try:
            return shape_of(returns).decode(json.loads(self.body))
        except ValueError as error:
            raise invalid(f"cannot read the response: {error}") from None
