"""A snapshot with no project in it yet. The build runs it, has it load a project, and takes a second snapshot."""

import os
import random
import sys
from binascii import a2b_base64
from importlib import import_module
from typing import Any

from . import _ambiguity, _snapshot, _sources
from ._exports import Exports
from ._host import bindings, results
from ._json import encode, parse

_environment = bindings("wit_world.imports.environment")


class Base(Exports):
    archive: _sources.Archive
    has_project = False
    has_environment = False

    def run_step(self, name: str, text: str) -> object:
        if not Base.has_project:
            Base.has_project = True
            return results.Ok(encode(_load(parse(text))))
        if not Base.has_environment:  # The compiler's runtime reads it in its first call, which was the load.
            Base.has_environment = True
            os.environ.update(_environment.get_environment())
        return super().run_step(name, text)


def prepare(preloaded: list[str]) -> None:
    _snapshot.set_up()
    if "pydantic" in preloaded:
        _warm_up_pydantic()
    Base.archive = _sources.embed()
    _snapshot.freeze()


def _warm_up_pydantic() -> None:
    """pydantic imports most of itself, and looks for plugins in files, when it first needs to."""
    pydantic: Any = import_module("pydantic")
    for name in ("Field", "field_validator", "field_serializer", "AnyUrl", "PositiveInt", "RootModel"):
        getattr(pydantic, name)
    pydantic.TypeAdapter(pydantic.create_model("Model", field=(int, 0))).json_schema()


def _load(request: dict[str, Any]) -> dict[str, object]:
    random.seed()
    Base.archive.add_project(a2b_base64(request["sources"]))
    search_path = list(sys.path)
    reply: dict[str, object] = {}
    try:
        reply["import_reads"] = _snapshot.load(request["settings"])
        reply["warnings"] = _ambiguity.warnings()
    except Exception as error:
        reply["error"] = _snapshot.describe(error)
        reply["needs_files"] = Base.archive.may_differ_from_files
    if sys.path != search_path:  # The archive finds modules by their names alone.
        reply["needs_files"] = True
    _snapshot.freeze()
    return reply
