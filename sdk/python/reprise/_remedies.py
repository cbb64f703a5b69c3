"""Says what to do about errors that come from running in WebAssembly."""

import _socket
import socket
import sys
import traceback
from typing import NoReturn

from . import _host
from ._failure import NATIVE_STEPS_REMEDY

_NO_SOCKETS = "WebAssembly has no sockets"

_CAUSES = {
    _NO_SOCKETS: _NO_SOCKETS,
    "SSL module is not available": "WebAssembly has no `ssl`",
    "unknown url type: https": "WebAssembly has no `ssl`",
    "can't start new thread": "WebAssembly has no threads",
    "does not support processes": "WebAssembly has no processes",
}
"""Phrases in the messages of the standard library and of usual packages, and what they mean."""

_NETWORK_CLIENTS = {"botocore", "httpcore", "httpx", "pg8000", "psycopg", "pymysql", "redis", "requests", "urllib3"}

_NOT_AWAITABLE = ("a coroutine or an awaitable is required", "a coroutine was expected", "object can't be awaited")


class _NoSocket(socket.socket):
    def __init__(self, *arguments: object, **options: object) -> None:
        _refuse()


def _refuse(*arguments: object, **options: object) -> NoReturn:
    raise OSError(_NO_SOCKETS)


def refuse_sockets() -> None:
    """The host refuses them too, but one that a package opens at build time would leave the snapshot a dead handle."""
    _NoSocket.__name__ = _NoSocket.__qualname__ = "socket"
    vars(socket)["socket"] = _NoSocket
    for module in (socket, _socket):
        vars(module).update(dict.fromkeys(("getaddrinfo", "gethostbyname", "gethostbyname_ex"), _refuse))


def explain(error: BaseException) -> str:
    """Gives text to add to the error's message, or none."""
    if isinstance(error, TypeError) and _host.in_workflow and any(phrase in str(error) for phrase in _NOT_AWAITABLE):
        return "; calling a step that is a plain `def` waits for it, so give `asyncio` its `.start(…)`"
    cause = _cause(error) or (_NO_SOCKETS if _is_in_network_client(error) else None)
    if cause is None:
        return ""
    remedy = "workflow code must use a step for that" if _host.in_workflow else NATIVE_STEPS_REMEDY
    return f"; {remedy}" if str(error) == cause else f" ({cause}; {remedy})"


def _is_in_network_client(error: BaseException) -> bool:
    """Such a package may fail before it gets to a socket, for example as it looks for its certificates."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(str(module).partition(".")[0] in _NETWORK_CLIENTS for module in modules)


def _cause(error: BaseException | None) -> str | None:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        if isinstance(error, ModuleNotFoundError) and error.name in sys.stdlib_module_names:
            return f"Python in WebAssembly has no `{error.name.removeprefix('_')}`"
        if isinstance(error, ModuleNotFoundError) and error.name in ("reprise.client", "reprise.testing"):
            return f"`{error.name}` does not run in WebAssembly"
        if isinstance(error, OSError | RuntimeError | ImportError):
            for phrase, cause in _CAUSES.items():
                if phrase in str(error):
                    return cause
        error = error.__cause__ or error.__context__
    return None
