"""Loads a project's steps, and serves them."""

import asyncio
import os
import signal
import sys
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, FileFinder, SourceFileLoader
from typing import Any, NoReturn

from .. import _host, _registry, _stack
from .._json import encode
from . import attempt, output
from .server import Server


class _UncachedLoader(SourceFileLoader):
    """Cached bytecode would hide an edit that keeps a file's size and comes within the same second."""

    def path_stats(self, path: str) -> NoReturn:
        raise OSError("no bytecode is cached for the project's own files")


def _add_to_path(source: str) -> None:
    def finder(folder: str) -> FileFinder:
        is_own = (folder + os.sep).startswith(source + os.sep) and "site-packages" not in folder
        if not is_own or not os.path.isdir(folder):
            raise ImportError(folder)
        return FileFinder(folder, (ExtensionFileLoader, EXTENSION_SUFFIXES), (_UncachedLoader, [".py"]))

    sys.path.insert(0, source)
    sys.path_hooks.insert(0, finder)
    sys.path_importer_cache.pop(source, None)


def start(settings: dict[str, Any]) -> NoReturn:
    # Ctrl-C in a terminal reaches this process too, but the binary decides when it ends.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    server = Server(os.environ.pop("REPRISE_STEP_SOCKET"), loop)
    output.capture()
    _host.context = attempt.Context()
    _registry.native_by_default = settings["native_by_default"]
    _stack.hidden.append(os.path.dirname(import_module("importlib").__file__ or "") + os.sep)
    _stack.shown_as[os.getcwd()] = ""
    _add_to_path(settings["source"])
    for module in settings["modules"]:
        try:
            import_module(module)
        except BaseException as error:
            sys.stderr.write(f"cannot load the steps in `{module}`:\n{_stack.format_stack(error)}\n")
            output.flush()
            os._exit(1)  # The project may have started threads that would keep the process alive.
    output.log_by_default(settings["source"])
    server.serve(encode({"name": settings["name"], "workflows": [], "steps": _registry.listed(_registry.steps)}))
