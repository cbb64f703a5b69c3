"""Callback URLs, and the requests that they and webhooks deliver."""

from binascii import a2b_base64
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, Unpack

from ._channel import Channel
from ._host import checked_name, durable
from ._json import encode
from ._options import CallbackOptions, ExpiryOptions

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class InboundRequest(Generic[T]):
    """An HTTP request to a callback URL or a webhook, whose body is a `T`. A test needs to give only `payload`."""

    payload: T
    """The body's JSON, or its form's fields. For any other body it is `None`."""
    method: str = "POST"
    headers: dict[str, str] = field(default_factory=dict)
    """The names are in lower case. Credentials and cookies are left out."""
    query: str = ""
    """The text after `?`, still encoded."""
    body: str | None = None
    """The exact body, unless it is not UTF-8."""
    body_base64: str | None = None
    """The exact body in Base64, if it is not UTF-8."""

    @property
    def content(self) -> bytes:
        """The exact body, as a check of a signature needs it."""
        if self.body is not None:
            return self.body.encode()
        return a2b_base64(self.body_base64 or "")


def callback_url(channel: Channel[Any] | str, /, **options: Unpack[CallbackOptions]) -> str:
    """Makes an unguessable URL, the same on replay. Each POST to it becomes an `InboundRequest` on the channel."""
    name = channel.name if isinstance(channel, Channel) else checked_name(channel)
    return durable.callback_url(name, encode(options))


def ask_url(action: str, /, **options: Unpack[ExpiryOptions]) -> str:
    """Makes an unguessable link to the form of one `ask` with this action: the one that is open, or else the next."""
    return durable.callback_url(checked_name(action), encode({**options, "ask": True}))
