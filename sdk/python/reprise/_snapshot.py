"""What happens once, at build time. Every instance begins as a copy of the interpreter as this leaves it."""

import asyncio
import gc
import os
import sys
import time
import traceback
import zoneinfo
from importlib import import_module
from pathlib import Path
from typing import Any

from . import _ambiguity, _cut, _environment_guard, _loop, _registry, _remedies, _shapes, _sources, _stack
from ._exports import Exports
from ._failure import NATIVE_STEPS_LINE
from ._json import encode
from ._sources import PACKAGES, PROJECT, SDK, STANDARD_LIBRARY
from ._timer import time_sleep

_OFTEN_IMPORTED_LATE = ["_strptime", "encodings.idna", "importlib.resources._adapters", "unicodedata"]
"""The standard library asks for these on first use. Each instance would otherwise compile them anew."""

_OWN_MODULES = ["reprise.graph", "reprise.http", "reprise.pipeline"]
"""The archive holds neither these nor the bindings that they import."""


def prepare(settings: dict[str, Any]) -> None:
    """Makes the whole snapshot, while the project's files are at hand."""
    set_up()
    try:
        import_reads = load(settings)
    except Exception as error:
        print(describe(error), file=sys.stderr)
        raise SystemExit from None
    if import_reads:  # The compiler passes no result on to the build.
        Path(SDK, "import-reads.json").write_text(encode(import_reads), encoding="utf-8")
    if warnings := _ambiguity.warnings():
        Path(SDK, "warnings.json").write_text(encode(warnings), encoding="utf-8")
    _sources.embed()
    freeze()


def set_up() -> None:
    """Adapts the standard library, before any `from time import sleep`."""
    vars(time)["sleep"] = time_sleep
    vars(asyncio).update(run=_loop.run, as_completed=_loop.as_completed)
    _remedies.refuse_sockets()
    zoneinfo.reset_tzpath([])  # Only the package `tzdata` is the same on every host.
    _stack.hidden += [f"{SDK}/", f"{STANDARD_LIBRARY}/asyncio/"]
    _stack.shown_as.update({STANDARD_LIBRARY: "", PACKAGES: ""})
    for module in (*_OFTEN_IMPORTED_LATE, *_OWN_MODULES):
        import_module(module)


def load(settings: dict[str, Any]) -> list[dict[str, object]]:
    """Imports the project. Gives the variables that packages read as they were imported, for the build to check."""
    _stack.shown_as[PROJECT] = settings["shown_as"]
    cut = settings["cut"]
    if cut:
        _registry.native_by_default = cut["native_by_default"]
        _cut.define_names()
        _environment_guard.install(cut["ignored_variables"])
    with _environment_guard.Guard():
        _shapes.is_loading = True
        for module in settings["modules"]:
            import_module(module)
        _shapes.is_loading = False
        for code in _registry.all_code():
            code.signature.prepare()
        _registry.prepare_types()
    if cut:
        _cut.import_ahead(cut["package_names"])
        _cut.verify(cut["presumed_steps"])
    elif native := [name for name, code in _registry.steps.items() if code.is_native]:
        raise TypeError(f"the build cannot see that `{native[0]}` is native; write `native=True` in its `@step(…)`")
    manifest = _registry.manifest(settings["name"])
    Exports.manifest = encode(manifest)
    Exports.manifest_with_schemas = encode(manifest | {"schemas": _registry.schemas()})
    return _environment_guard.take_import_reads()


def describe(error: Exception) -> str:
    remedy = _remedies.explain(error)
    if not remedy and isinstance(error, ModuleNotFoundError):
        remedy = "; if it is in a package, list that under `dependencies` in pyproject.toml"
    if not remedy and _is_missing_variable(error):
        remedy = f"; a module loads at build time, with no environment. Read it in a step, or {NATIVE_STEPS_LINE}"
    return _stack.format_stack(error) + remedy


def _is_missing_variable(error: Exception) -> bool:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return isinstance(error, KeyError) and frames[-1].f_globals.get("__name__") == "os"


def freeze() -> None:
    os.environ.clear()
    # The collector would otherwise write to every object of the snapshot, and so copy all of its pages.
    gc.collect()
    gc.freeze()
