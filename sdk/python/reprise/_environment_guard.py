"""Refuses the reads of the environment that the build cannot see in the source, such as those inside a package.

Workflow code has no environment, so such a read would silently give its default. Only a project with native steps
has this guard.

A package may read a variable while the build imports it, because workflow code may never use that setting. The guard
records such a read, and the build then checks what depends on it.
"""

import os
import sys
from collections.abc import Collection
from fnmatch import fnmatchcase
from types import FrameType, TracebackType
from typing import Any, NoReturn

from . import _stack
from ._failure import invalid
from ._sources import PACKAGES, PROJECT

_MAPPING_MODULES = {"os", "collections.abc", "_collections_abc", __name__}
"""These only pass a read on, as `os.getenv` does."""
_PYTHON_PREFIXES = ("PYTHON", "_PYTHON")
_OUTPUT_VARIABLES = [
    *("CLICOLOR", "CLICOLOR_FORCE", "COLORTERM", "COLUMNS", "FORCE_COLOR", "LINES", "NO_COLOR", "TERM"),
    *("LOGURU_*", "PYPARSINGENABLEALLWARNINGS"),
]
"""These change only what is printed, or how it looks."""
_IMPLEMENTATION_VARIABLES = [
    *("*_DISABLE_EXTENSIONS", "*_NO_C_EXTENSION", "*_NO_EXTENSIONS", "*_PURE_PYTHON", "PURE_PYTHON"),
    *("MPMATH_*", "PYDANTIC_DISABLE_PLUGINS", "PYDANTIC_PRIVATE_*", "PYTZ_*", "SAGE_ROOT", "SYMPY_*", "TYPEGUARD_*"),
]
"""With these, well-known packages choose how they work inside. They are no settings of an application."""

_is_active = False
_refusals: list[str] = []
_import_reads: list[dict[str, object]] | None = None
"""It is `None` once the project has loaded, because nothing would check a later read."""


class _Refused(BaseException):
    """It is no `Exception`, so that code which falls back to a default does not catch it."""


def install(ignored: Collection[str]) -> None:
    """A package may read the variables that match a pattern in `ignored`, and finds them unset."""
    global _import_reads
    _import_reads = []
    patterns = [*ignored, *_OUTPUT_VARIABLES, *_IMPLEMENTATION_VARIABLES]
    environment: Any = type(os.environ)
    get, iterate = environment.__getitem__, environment.__iter__

    def checked_get(self: object, key: str | bytes) -> object:
        if _is_active:
            _check(os.fsdecode(key), _callers(), patterns)
        return get(self, key)

    def checked_iterate(self: object) -> object:
        # Not even an import may do this, because later reads of a copy would go unseen.
        if _is_active:
            _refuse(None, _callers())
        return iterate(self)

    environment.__getitem__, environment.__iter__ = checked_get, checked_iterate


def take_import_reads() -> list[dict[str, object]]:
    """Gives what packages have read while they were imported. From now on, such a read is refused."""
    global _import_reads
    reads = _import_reads or []
    _import_reads = None
    return reads


class Guard:
    """Surrounds workflow code. It fails after a refused read, even if the code has caught the refusal."""

    def __init__(self, place: str | None = None) -> None:
        """`place` is the file and line to show, if the read is made for the project and not by its code."""
        self._prefix = f"{place}: " if place else ""

    def __enter__(self) -> None:
        global _is_active
        _is_active = True

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        global _is_active
        _is_active = False
        if _refusals:
            message = self._prefix + _refusals[0]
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


def _is_in_package(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(f"{PACKAGES}/")


def _is_top_level(frame: FrameType) -> bool:
    return frame.f_code.co_name == "<module>" and not frame.f_code.co_filename.startswith("<")


def _is_lazy_export(frame: FrameType) -> bool:
    """A module's `__getattr__` does on first use what another module does as it is imported."""
    return getattr(frame.f_globals.get("__getattr__"), "__code__", None) is frame.f_code


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _check(variable: str, callers: list[FrameType], ignored: Collection[str]) -> None:
    """Allows a read, records it or refuses it."""
    if _is_in_project(callers[0]):
        _refuse(variable, callers)
    if any(fnmatchcase(variable, pattern) for pattern in ignored):
        return
    if variable.startswith(_PYTHON_PREFIXES) and not _is_in_package(callers[0]):
        return
    importing = _frames_of_import(callers)
    if importing and not _is_in_package(importing[-1]):
        return  # The standard library is setting itself up.
    if not importing or _import_reads is None:
        _refuse(variable, callers)
    places = [
        (frame.f_code.co_filename.removeprefix(f"{PACKAGES}/"), frame.f_lineno)
        for frame in importing
        if _is_in_package(frame)
    ]
    _import_reads.append({"variable": variable, "places": places})


def _frames_of_import(callers: list[FrameType]) -> list[FrameType]:
    """The frames from a read out to a library's top level. There are none if the project made the call."""
    for position, frame in enumerate(callers):
        if _is_in_project(frame):
            break
        if _is_top_level(frame) or _is_lazy_export(frame):
            return callers[: position + 1]
    return []


def _refuse(variable: str | None, callers: list[FrameType]) -> NoReturn:
    in_project = [frame for frame in callers if _is_in_project(frame)]
    statements = [frame for frame in in_project if _is_top_level(frame)] or in_project
    place = ""
    if statements:
        path = statements[0].f_code.co_filename.removeprefix(f"{PROJECT}/")
        place = f"{_stack.shown_as.get(PROJECT, '')}{path}:{statements[0].f_lineno}: "

    is_in_library = not _is_in_project(callers[0])
    reader = f"`{_package(callers[0])}`" if is_in_library else "it"
    what = "all variables" if variable is None else f"`{variable}`"
    message = f"{place}workflow code reaches the environment, where {reader} reads {what}\n"
    message += "Read the setting in a step and return it, or put it in the workflow's input."
    if is_in_library and variable is not None:
        message += f' If it does not matter, add `ignored-variables = ["{variable}"]` under `[tool.reprise]`.'
    _refusals.append(message)
    raise _Refused(message)
