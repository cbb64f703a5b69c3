"""Builds a component quickly, from a base snapshot that holds everything but the project's own code.

componentize-py spends most of its time compiling CPython, which is the same in every build. So it makes the base only
once. Each build then runs the base, has it import the project, and writes its memory back into a copy of it.

Memory is the only state that can change, because the base may call nothing of the host but clocks and random numbers.
A project that needs more as it loads, such as a file, is built from scratch.
"""

import base64
import ctypes
import io
import json
import mmap
import os
import shutil
import sys
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from .compiler import COMPILER, Compiled, componentize
from .cut.package_settings import parse_reads
from .errors import BuildError, say
from .files import digest, make_once, write_whole
from .installer import InstallError, install_once
from .packages import Packages
from .wasm import with_memory

_RUNTIME = "wasmtime==51.0.0"
_MAX_BASES = 6
_MAX_MEMORY_BYTES = 1 << 30
_WINCH = 2
"""wasmtime's baseline compiler, which is several times as quick as its usual one."""

_ENTRY_POINT = """\
from reprise._base import Base as WitWorld, prepare

prepare({preloaded!r})
"""


def build(settings: object, sources: Mapping[str, bytes], packages: Packages, sdk: str, tools: Path) -> Compiled | None:
    """Gives `None` if the project must be built from scratch."""
    try:
        sys.path.insert(0, str(install_once([_RUNTIME], tools, for_guest=False)))
        runtime = _Runtime()
    except (InstallError, ImportError, OSError, RuntimeError):  # This platform has no wheel of wasmtime.
        return None
    folder = _base(packages, sdk, tools)
    reply = runtime.load(folder, json.dumps({"settings": settings, "sources": _zipped(sources)}))
    if reply is None or reply.get("needs_files"):
        return None
    if "error" in reply:
        raise BuildError(reply["error"])
    component = with_memory((folder / "base.wasm").read_bytes(), runtime.memory.bytes, runtime.memory.size)
    return Compiled(component, parse_reads(reply["import_reads"]), reply["warnings"])


def _base(packages: Packages, sdk: str, tools: Path) -> Path:
    def fill(folder: Path) -> None:
        say("Preparing Python for WebAssembly. Later builds reuse it.")
        preloaded = ["pydantic"] if packages.has_pydantic_core() else []
        compiled = componentize(_ENTRY_POINT.format(preloaded=preloaded), {}, packages, tools)
        (folder / "base.wasm").write_bytes(compiled.component)
        for old in sorted(tools.glob("python-base-*"), key=os.path.getmtime)[: -_MAX_BASES + 1]:
            shutil.rmtree(old, ignore_errors=True)

    folder = make_once(tools / f"python-base-{digest(COMPILER, _RUNTIME, sdk, packages.key)}", fill)
    folder.touch()
    return folder


def _zipped(sources: Mapping[str, bytes]) -> str:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sources.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return base64.b64encode(buffer.getvalue()).decode()


class _Memory:
    """Gives wasmtime the instance's memory, since there is no other way to read a component's."""

    def __init__(self, ffi: Any) -> None:
        self.bytes = mmap.mmap(-1, _MAX_MEMORY_BYTES, flags=mmap.MAP_PRIVATE)
        self.size = 0
        self._address = ctypes.addressof(ctypes.c_char.from_buffer(self.bytes))
        self._get_callback = ffi.wasmtime_memory_get_callback_t(self._get)
        self._grow_callback = ffi.wasmtime_memory_grow_callback_t(self._grow)
        self._ffi = ffi
        self.creator = ffi.wasmtime_memory_creator_t(new_memory=ffi.wasmtime_new_memory_callback_t(self._create))

    def _create(self, data: object, request: Any, memory: Any) -> int:
        memory.contents.get_memory = self._get_callback
        memory.contents.grow_memory = self._grow_callback
        return self._grow(data, request.contents.minimum)

    def _get(self, data: object, size: Any, capacity: Any) -> int:
        size[0], capacity[0] = self.size, _MAX_MEMORY_BYTES
        return self._address

    def _grow(self, data: object, size: int) -> int:
        if size > _MAX_MEMORY_BYTES:
            return int(ctypes.addressof(self._ffi.wasmtime_error_new(b"the memory is too large").contents))
        self.size = size
        return 0


class _Runtime:
    def __init__(self) -> None:
        self._wasmtime: Any = import_module("wasmtime")
        self._components: Any = import_module("wasmtime.component")
        ffi: Any = import_module("wasmtime._ffi")
        self.memory = _Memory(ffi)
        config = self._wasmtime.Config()
        # The memory has no guard pages, so the code must check its own bounds.
        config.memory_reservation = config.memory_guard_size = 0
        config.memory_init_cow = False
        ffi.wasmtime_config_host_memory_creator_set(config.ptr(), ctypes.byref(self.memory.creator))
        if os.uname().machine == "x86_64":
            ffi.wasmtime_config_strategy_set(config.ptr(), _WINCH)
        self._engine = self._wasmtime.Engine(config)

    def load(self, folder: Path, request: str) -> dict[str, Any] | None:
        """Has the base import the project. Gives `None` if that calls the host, or cannot run here."""
        try:
            component = self._compile(folder)
            store = self._wasmtime.Store(self._engine)
            run_step = self._linker(component).instantiate(store, component).get_func(store, "run-step")
            reply: dict[str, Any] = json.loads(run_step(store, "load", request))
            run_step.post_return(store)
        except (self._wasmtime.WasmtimeError, self._wasmtime.Trap):
            return None
        return reply

    def _compile(self, folder: Path) -> Any:
        compiled = folder / "base.cwasm"
        if compiled.exists():
            with suppress(self._wasmtime.WasmtimeError):  # It was compiled for another processor.
                return self._components.Component.deserialize_file(self._engine, str(compiled))
        component = self._components.Component.from_file(self._engine, folder / "base.wasm")
        write_whole(compiled, component.serialize())
        return component

    def _linker(self, component: Any) -> Any:
        functions: dict[str, dict[str, Any]] = {
            "wasi:cli/environment": {"get-environment": lambda store: [], "get-arguments": lambda store: []},
            "wasi:clocks/monotonic-clock": {"now": lambda store: time.monotonic_ns()},
            "wasi:clocks/wall-clock": {"now": lambda store: self._now()},
            "wasi:random/random": {"get-random-bytes": lambda store, length: os.urandom(length)},
        }
        linker = self._components.Linker(self._engine)
        with linker.root() as root:
            for name in component.type.imports(self._engine):
                if wanted := functions.get(name.partition("@")[0]):
                    with root.add_instance(name) as instance:
                        for function, code in wanted.items():
                            instance.add_func(function, code)
        linker.define_unknown_imports_as_traps(component)
        return linker

    def _now(self) -> object:
        moment = self._components.Record()
        moment.seconds, moment.nanoseconds = divmod(time.time_ns(), 10**9)
        return moment
