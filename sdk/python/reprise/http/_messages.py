"""Requests and responses."""

import json
from dataclasses import dataclass
from typing import Any, TypeVar, overload

from .._failure import invalid
from .._shapes import shape_of

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    headers: dict[str, str]
    body: bytes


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
