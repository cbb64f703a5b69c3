"""What happens once, at build time. Every instance begins as a copy of the interpreter as this leaves it."""

import asyncio
import gc
import os
import sys
import time
import zoneinfo
from contextlib import nullcontext
from importlib import import_module
from typing import Any

from . import _cut, _loop, _registry, _remedies, _sources, _stack
from ._exports import Exports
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
        load(settings)
    except Exception as error:
        print(describe(error), file=sys.stderr)
        raise SystemExit from None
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


def load(settings: dict[str, Any]) -> None:
    _stack.shown_as[PROJECT] = settings["shown_as"]
    cut = settings["cut"]
    if cut:
        _registry.native_by_default = cut["native_by_default"]
        _cut.install()
    with _cut.environment_refused() if cut else nullcontext():
        for module in settings["modules"]:
            import_module(module)
    if cut:
        _cut.verify(cut["presumed_steps"])
    elif native := [name for name, code in _registry.steps.items() if code.is_native]:
        raise TypeError(f"the build cannot see that `{native[0]}` is native; write `native=True` in its `@step(…)`")
    for code in _registry.all_code():
        code.signature.prepare()
    manifest = _registry.manifest(settings["name"])
    Exports.manifest = encode(manifest)
    Exports.manifest_with_schemas = encode(manifest | {"schemas": _registry.schemas()})


def describe(error: Exception) -> str:
    return _stack.format_stack(error) + _remedies.explain(error)


def freeze() -> None:
    os.environ.clear()
    # The collector would otherwise write to every object of the snapshot, and so copy all of its pages.
    gc.collect()
    gc.freeze()
