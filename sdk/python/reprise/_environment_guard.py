"""Refuses the reads of the environment that the build cannot see in the source, such as those inside a package.

Workflow code has no environment, so such a read would silently give its default. Only a project with native steps
has this guard.
"""

import os
import sys
from collections.abc import Collection
from types import FrameType, TracebackType
from typing import Any

from . import _stack
from ._failure import invalid
from ._sources import PROJECT

_MAPPING_MODULES = {"os", "collections.abc", "_collections_abc", __name__}
"""These only pass a read on, as `os.getenv` does."""
_PYTHON_PREFIXES = ("PYTHON", "_PYTHON")
_TERMINAL_VARIABLES = {"CLICOLOR", "CLICOLOR_FORCE", "COLORTERM", "COLUMNS", "FORCE_COLOR", "LINES", "NO_COLOR", "TERM"}
"""These change only how output looks."""

_is_active = False
_refusals: list[str] = []


class _Refused(BaseException):
    """It is no `Exception`, so that code which falls back to a default does not catch it."""


def install(ignored: Collection[str]) -> None:
    """A package may read the variables in `ignored`, and finds them unset."""
    environment: Any = type(os.environ)
    get, iterate = environment.__getitem__, environment.__iter__

    def checked_get(self: object, key: str | bytes) -> object:
        if _is_active:
            variable, callers = os.fsdecode(key), _callers()
            if not _is_allowed(variable, callers, ignored):
                _refuse(variable, callers)
        return get(self, key)

    def checked_iterate(self: object) -> object:
        # Not even an import may do this, because later reads of a copy would go unseen.
        if _is_active:
            _refuse(None, _callers())
        return iterate(self)

    environment.__getitem__, environment.__iter__ = checked_get, checked_iterate


class Guard:
    """Surrounds workflow code. It fails after a refused read, even if the code has caught the refusal."""

    def __enter__(self) -> None:
        global _is_active
        _is_active = True

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        global _is_active
        _is_active = False
        if _refusals:
            message = _refusals[0]
            _refusals.clear()
            raise invalid(message).with_traceback(traceback) from None


def _callers() -> list[FrameType]:
    """The frames that led to a read, beginning with the code that asked for the variable."""
    frames: list[FrameType] = []
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frames or frame.f_globals.get("__name__") not in _MAPPING_MODULES:
            frames.append(frame)
        frame = frame.f_back
    return frames


def _is_in_project(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(f"{PROJECT}/")


def _is_top_level(frame: FrameType) -> bool:
    return frame.f_code.co_name == "<module>" and not frame.f_code.co_filename.startswith("<")


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _is_allowed(variable: str, callers: list[FrameType], ignored: Collection[str]) -> bool:
    """A library may read what it likes while it is imported, and its own settings at any time."""
    if _is_in_project(callers[0]):
        return False
    if variable in ignored:
        return True
    for frame in callers:
        if _is_in_project(frame):
            if variable in frame.f_code.co_consts:  # The project has asked for it by name.
                return False
            break
        if _is_top_level(frame):
            return True
    own_prefix = _package(callers[0]).upper() + "_"
    return variable in _TERMINAL_VARIABLES or variable.startswith((own_prefix, *_PYTHON_PREFIXES))


def _refuse(variable: str | None, callers: list[FrameType]) -> None:
    in_project = [frame for frame in callers if _is_in_project(frame)]
    statements = [frame for frame in in_project if _is_top_level(frame)] or in_project
    place = ""
    if statements:
        path = statements[0].f_code.co_filename.removeprefix(f"{PROJECT}/")
        place = f"{_stack.shown_as.get(PROJECT, '')}{path}:{statements[0].f_lineno}: "

    is_in_package = not _is_in_project(callers[0])
    reader = f"`{_package(callers[0])}`" if is_in_package else "it"
    what = "all variables" if variable is None else f"`{variable}`"
    message = f"{place}workflow code reaches the environment, where {reader} reads {what}\n"
    message += "Read the setting in a step and return it, or put it in the workflow's input."
    if is_in_package and variable is not None:
        message += f' If it does not matter, add `ignored-variables = ["{variable}"]` under `[tool.reprise]`.'
    _refusals.append(message)
    raise _Refused(message)
