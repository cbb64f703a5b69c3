"""A component has no files, so it carries an archive of them: for late imports, package data and stack traces."""

import io
import linecache
import os
import sys
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

# Where the compiler shows the folders that the build gives it.
STANDARD_LIBRARY, PROJECT, SDK, PACKAGES = "/python", "/0", "/1", "/2"

_UNUSED = {"_pyrepl", "curses", "ensurepip", "idlelib", "pydoc_data", "tkinter", "turtledemo", "venv"}


@dataclass
class _Resources:
    """What `importlib.resources` wants of a package."""

    folder: zipfile.Path

    def files(self) -> zipfile.Path:
        return self.folder


class Archive:
    """A finder and a loader, for `sys.meta_path`."""

    def __init__(self) -> None:
        self.modules: dict[str, str] = {}
        self.may_differ_from_files = False
        """Whether something has asked for what the real files would give in another form."""
        self._metadata = [entry.path for entry in os.scandir(PACKAGES) if entry.name.endswith(".dist-info")]
        self._project: zipfile.Path | None = None
        scratch = Path(SDK, "archive.zip")  # A buffer that grows would leave its old copies in the snapshot.
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for root in (PACKAGES, PROJECT, STANDARD_LIBRARY):  # The last wins, as the first does in `sys.path`.
                for path in self._walk(root, ""):
                    archive.writestr(path.removeprefix("/"), Path(path).read_bytes())
        self._root = zipfile.Path(io.BytesIO(scratch.read_bytes()))
        self.read(f"{PROJECT}/")  # The first look-up builds the index, which no instance should have to.

    def _walk(self, folder: str, package: str) -> Iterator[str]:
        """Gives the files to keep, and notes the modules among them."""
        in_standard_library = folder.startswith(STANDARD_LIBRARY)
        for entry in list(os.scandir(folder)):
            name = package + entry.name
            if not entry.is_dir():
                if name.endswith(".py"):
                    self.modules[name.removesuffix(".py").removesuffix(".__init__")] = entry.path
                if name.endswith(".py") or not (in_standard_library or name.endswith("-wasi.so")):
                    yield entry.path
            elif entry.name != "__pycache__" and not (in_standard_library and name in _UNUSED):
                self.modules.setdefault(name, f"{entry.path}/__init__.py")  # Without that file, it is an empty package.
                yield from self._walk(entry.path, f"{name}.")

    def add_project(self, zipped: bytes) -> None:
        """For a snapshot that was made without the project's files."""
        files = zipfile.ZipFile(io.BytesIO(zipped))
        names = files.namelist()
        self._project = zipfile.Path(files)
        folders = {name.rsplit("/", depth)[0] for name in names for depth in range(1, name.count("/") + 1)}
        for folder in folders:
            self.modules.setdefault(folder.replace("/", "."), f"{PROJECT}/{folder}/__init__.py")
        for name in sorted(names, key=lambda name: name.endswith("/__init__.py")):  # A package hides a module.
            if name.endswith(".py"):
                module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
                self.modules[module] = f"{PROJECT}/{name}"
        self.read(f"{PROJECT}/")

    def _file(self, path: str) -> zipfile.Path:
        if self._project is not None and f"{path}/".startswith(f"{PROJECT}/"):
            return self._project / path.removeprefix(PROJECT).removeprefix("/")
        return self._root / path.removeprefix("/")

    def read(self, path: str) -> bytes:
        file = self._file(path)
        return file.read_bytes() if file.is_file() else b""

    def get_data(self, path: str) -> bytes:
        """For `pkgutil.get_data`."""
        return self._file(os.path.normpath(path)).read_bytes()

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in self.modules:
            self.may_differ_from_files |= name in _UNUSED
            return None
        loader: Any = self
        origin = self.modules[name]
        spec = ModuleSpec(name, loader, origin=origin, is_package=origin.endswith("/__init__.py"))
        spec.has_location = True
        if spec.submodule_search_locations is not None:
            spec.submodule_search_locations.append(os.path.dirname(origin))
        return spec

    def find_distributions(self, context: Any) -> Iterator[object]:
        """For `importlib.metadata`, which many packages ask for their own version."""
        from importlib.metadata import PathDistribution

        for folder in self._metadata:
            name = os.path.basename(folder).partition("-")[0]
            if context.name is None or _normalized(context.name) == _normalized(name):
                place: Any = self._file(f"{folder}/")
                yield PathDistribution(place)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = self.modules[module.__name__]
        exec(compile(self.read(path), path, "exec", dont_inherit=True), module.__dict__)

    def get_resource_reader(self, name: str) -> _Resources:
        self.may_differ_from_files = True
        return _Resources(self._file(os.path.dirname(self.modules[name])))

    def lines(self, filename: str, module_globals: object = None) -> list[str]:
        return decode_source(self.read(filename)).splitlines(keepends=True)


def _normalized(package: str) -> str:
    return package.lower().replace("-", "_").replace(".", "_")


def embed() -> Archive:
    """Reads every file, and from now on serves them from memory."""
    embedded = Archive()
    archive: Any = embedded
    sys.meta_path[:] = [archive if finder is PathFinder else finder for finder in sys.meta_path]
    linecache.updatecache = archive.lines
    for name, module in list(sys.modules.items()):
        spec = getattr(module, "__spec__", None)
        if spec and spec.origin and spec.origin == archive.modules.get(name):
            spec.loader = archive
    return embedded
