"""What happens once, at build time. Every instance begins as a copy of the interpreter as this leaves it."""

import gc
import os
import sys
import time
import zoneinfo
from importlib import import_module

from . import _registry, _sources
from ._exports import Exports
from ._json import encode
from ._stack import format_stack
from ._timer import time_sleep

_OFTEN_IMPORTED_LATE = ["_strptime", "encodings.idna", "importlib.resources._adapters", "unicodedata"]
"""The standard library asks for these on first use. Each instance would otherwise compile them anew."""


def prepare(component: str, modules: list[str]) -> None:
    time.sleep = time_sleep  # type: ignore[assignment]  # before any `from time import sleep`
    zoneinfo.reset_tzpath([])  # Only the package `tzdata` is the same on every host.
    try:
        for module in (*_OFTEN_IMPORTED_LATE, *modules):
            import_module(module)
        for code in _registry.all_code():
            code.signature.prepare()
        Exports.manifest = encode(_registry.manifest(component))
    except Exception as error:
        print(format_stack(error), file=sys.stderr)
        raise SystemExit from None
    import_module("reprise.http")  # The compiler will ask for its bindings, which the archive does not hold.
    _sources.embed()
    os.environ.clear()
    # The collector would otherwise write to every object of the snapshot, and so copy all of its pages.
    gc.collect()
    gc.freeze()
