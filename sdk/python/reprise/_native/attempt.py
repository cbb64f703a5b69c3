"""One attempt of a native step or of a mock, and how code finds the attempt that it runs in."""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict
from typing import Any

from .._report import report

Message = dict[str, Any]

_MAX_LOG_BYTES = 1 << 20
_MAX_LINE_LENGTH = 64 << 10


class Attempt:
    def __init__(self, number: int, info: str, send: Callable[[Message], None]) -> None:
        self.number = number
        self.info = info
        self.is_canceled = False
        self.has_ended = False
        self._send = send
        self._log_lock = threading.RLock()
        self._unfinished_line = ""
        self._log_bytes_left = _MAX_LOG_BYTES

    def send(self, kind: str, **fields: object) -> None:
        self._send({"type": kind, "id": self.number, **fields})

    def log(self, text: str) -> None:
        """Sends whole lines, so that a secret is never split between two messages."""
        with self._log_lock:
            if self._log_bytes_left <= 0:
                return
            lines, newline, self._unfinished_line = (self._unfinished_line + text).rpartition("\n")
            self._send_log(lines + newline)
            if len(self._unfinished_line) > _MAX_LINE_LENGTH:
                self._flush_log()

    def _flush_log(self) -> None:
        with self._log_lock:
            text, self._unfinished_line = self._unfinished_line, ""
            self._send_log(text)

    def _send_log(self, text: str) -> None:
        kept = text[: self._log_bytes_left].encode(errors="backslashreplace")[: self._log_bytes_left]
        self._log_bytes_left -= len(kept)
        if kept:
            self.send("log", text=kept.decode(errors="ignore"))

    def end(self, kind: str, **fields: object) -> None:
        self._flush_log()
        self.has_ended = True
        self.send(kind, **fields)

    def fail(self, error: BaseException) -> None:
        fields = asdict(report(error))
        if isinstance(error, SystemExit):
            fields["message"] = f"the code called `sys.exit({error.code!r})`"
        self.end("done", failure={key: value for key, value in fields.items() if key != "cause" and value is not None})


current: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


class Context:
    """Replaces the host's `context` interface."""

    def info(self) -> str:
        return _current_attempt().info

    def heartbeat(self, details: str, /) -> bool:
        attempt = _current_attempt()
        if not attempt.has_ended:
            attempt.send("heartbeat", details=details)
        return attempt.is_canceled or attempt.has_ended

    def emit(self, stream: str, value: str, /) -> None:
        attempt = _current_attempt()
        if not attempt.has_ended:
            attempt.send("emit", stream=stream, value=value)


def _current_attempt() -> Attempt:
    attempt = current.get()
    if attempt is None:
        raise RuntimeError(
            "this works only in a step that Reprise runs; in a thread of your own, use `contextvars.copy_context().run`"
        )
    return attempt
