"""Sends what each attempt prints or logs to its own run."""

import logging
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from .attempt import current


class _Stream:
    """Replaces `sys.stdout` or `sys.stderr`, or for the `buffer` of one."""

    def __init__(self, real: Any) -> None:
        self._real = real
        self._is_text = hasattr(real, "buffer")
        if self._is_text:
            self.buffer = _Stream(real.buffer)

    def write(self, data: Any) -> int:
        attempt = current.get()
        if attempt is None or attempt.has_ended or isinstance(data, str) != self._is_text:
            written: int = self._real.write(data)
            return written
        attempt.log(data if isinstance(data, str) else str(data, "utf-8", errors="replace"))
        return len(data)

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    def isatty(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


def capture() -> None:
    """This comes before the project loads, because a logging handler keeps the stream that it was made with."""
    for name in ("stdout", "stderr"):
        real = getattr(sys, name)
        real.reconfigure(line_buffering=True, encoding="utf-8", errors="backslashreplace")
        setattr(sys, name, _Stream(real))
    # A forked child would write into the middle of its parent's messages.
    os.register_at_fork(after_in_child=lambda: current.set(None))


def flush() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        if stream is not None:
            with suppress(OSError, ValueError):  # A step has closed it.
                stream.flush()


def log_by_default(source: str) -> None:
    """Unless the project has set up `logging`, shows its own records from INFO up, and others from WARNING."""

    def is_shown(record: logging.LogRecord) -> bool:
        is_own = record.pathname.startswith(source + os.sep) and "site-packages" not in record.pathname
        return is_own or record.levelno >= logging.WARNING

    if not logging.root.handlers:
        handler = logging.StreamHandler()
        handler.addFilter(is_shown)
        level = logging.INFO if logging.root.level == logging.WARNING else None
        logging.basicConfig(level=level, handlers=[handler])
