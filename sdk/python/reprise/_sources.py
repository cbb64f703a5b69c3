"""A component has no files, so it carries the source of every module: for late imports, and for stack traces."""

import linecache
import os
import sys
import traceback
import zlib
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source
from types import ModuleType
from typing import Any

# Where the compiler shows the folders that `build.py` gives it.
_STANDARD_LIBRARY, _PROJECT, _SDK, _PACKAGES = "/python", "/0", "/1", "/2"
_SHOWN_AS = {_PROJECT: "src/", _STANDARD_LIBRARY: "", _PACKAGES: ""}

_USELESS_HERE = {"curses", "ensurepip", "idlelib", "pydoc_data", "tkinter", "turtledemo", "venv", "_pyrepl"}

_compressed: dict[str, bytes] = {}
_paths: dict[str, str] = {}
"""By the name of the module."""


class _Importer:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _paths:
            return None
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=_paths[name], is_package=_paths[name].endswith("/__init__.py"))
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = _paths[module.__name__]
        exec(compile(_source(path), path, "exec", dont_inherit=True), module.__dict__)


def _source(path: str) -> bytes:
    return zlib.decompress(_compressed[path]) if path in _compressed else b""


def _lines(filename: str, module_globals: object = None) -> list[str]:
    return decode_source(_source(filename)).splitlines(keepends=True)


def embed() -> None:
    """Reads every module, and from now on imports from memory."""
    for root in (_PACKAGES, _PROJECT, _STANDARD_LIBRARY):  # The last wins, as the first does in `sys.path`.
        _embed_folder(root, "")
    sys.meta_path[:] = [_Importer() if finder is PathFinder else finder for finder in sys.meta_path]
    linecache.updatecache = _lines


def _embed_folder(folder: str, package: str) -> None:
    for entry in list(os.scandir(folder)):
        if entry.is_dir():
            name = package + entry.name
            if entry.name.isidentifier() and entry.name != "__pycache__" and name not in _USELESS_HERE:
                _paths.setdefault(name, f"{entry.path}/__init__.py")  # Without that file, it is an empty package.
                _embed_folder(entry.path, f"{name}.")
        elif entry.name.endswith(".py"):
            with open(entry.path, "rb") as file:
                _compressed[entry.path] = zlib.compress(file.read(), level=1)
            _paths[(package + entry.name.removesuffix(".py")).removesuffix(".__init__")] = entry.path


def format_stack(error: BaseException) -> str:
    """The usual traceback, without the frames of the SDK and of `import`."""
    report = traceback.TracebackException.from_exception(error, lookup_lines=False)
    reports = [report]
    while reports:
        each = reports.pop()
        each.stack[:] = [frame for frame in each.stack if not frame.filename.startswith((f"{_SDK}/", "<frozen import"))]
        reports += filter(None, (each.__cause__, each.__context__, *(each.exceptions or ())))
    text = "".join(report.format())
    for folder, shown in _SHOWN_AS.items():
        text = text.replace(f'File "{folder}/', f'File "{shown}')
    return text.rstrip()
