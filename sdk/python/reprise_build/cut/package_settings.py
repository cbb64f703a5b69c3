"""Finds the names of packages that depend on a variable which a package read while the build imported it.

The component has no environment, so such a name would hold a default. The component reports where each read was made.
This follows names through the packages' source, as `selection` does through the project's, to see what leads there.
"""

import json
import re
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .package_graph import PackageGraph
from .parts import Part
from .reader import read_packages
from .rules import ENVIRONMENT_FIX, Violation, is_package
from .trails import Trail

_IMPORTED_PACKAGE = re.compile(rb"\b(?:import|from) +(\w+(?:[\w. ]*, *\w+)*)")


class Place(NamedTuple):
    path: str
    line: int


@dataclass(frozen=True)
class ImportRead:
    variable: str
    places: tuple[Place, ...]
    """The lines that were running, from the read out to the top level. Any of them may have kept the value."""


def parse_reads(records: list[dict[str, Any]]) -> list[ImportRead]:
    """`reprise._environment_guard` makes the records."""
    return [ImportRead(each["variable"], tuple(Place(*place) for place in each["places"])) for each in records]


def find_settings(used: Iterable[str], reads: list[ImportRead], files: Mapping[str, Path]) -> dict[str, Violation]:
    """For each used name that depends on a read, why workflow code cannot use it. `files` has all the packages."""
    readers = {_package_of(place.path) for read in reads for place in read.places}
    affected = _with_importers(readers, files)
    graph = PackageGraph(read_packages({path: file for path, file in files.items() if _package_of(path) in affected}))

    reads_by_part: dict[Part, list[ImportRead]] = {}
    untraced = []
    for read in reads:
        parts = [graph.statement_at(place.path, place.line) for place in read.places]
        for part in filter(None, parts):
            reads_by_part.setdefault(part, []).append(read)
        if None in parts:
            untraced.append(read)

    found = {}
    for name in sorted(used):
        is_affected = is_package(name) and name.partition(".")[0] in affected
        if violation := _trace(name, graph, reads_by_part):
            found[name] = violation
        elif is_affected and untraced:
            found[name] = _violation(name, untraced, [])
    return found


def _package_of(path: str) -> str:
    return path.partition("/")[0].removesuffix(".py")


def _with_importers(packages: set[str], files: Mapping[str, Path]) -> set[str]:
    """These packages, and those that may take a value from them. The others need not be parsed."""
    imports: dict[str, set[str]] = {}
    for path, file in files.items():
        words = re.findall(rb"\w+", b" ".join(_IMPORTED_PACKAGE.findall(file.read_bytes())))
        imports.setdefault(_package_of(path), set()).update(word.decode() for word in words)
    found = set(packages)
    while new := {package for package, imported in imports.items() if imported & found} - found:
        found |= new
    return found


def _trace(name: str, graph: PackageGraph, reads_by_part: Mapping[Part, list[ImportRead]]) -> Violation | None:
    """It shows the shortest chain, but finds every variable, so that one edit of the settings is enough."""
    trails = {need.part: Trail(need.part, link=need.link) for need in graph.needed_by_name(name)}
    unvisited = deque(trails.values())
    while unvisited:
        trail = unvisited.popleft()
        for need in graph.needed_by(trail.part):
            if need.part not in trails:
                trails[need.part] = trail.to(need.part, need.link)
                unvisited.append(trails[need.part])
    reached = [part for part in trails if part in reads_by_part]
    if not reached:
        return None
    reads = [read for part in reached for read in reads_by_part[part]]
    return _violation(name, reads, trails[reached[0]].links())


def _violation(name: str, reads: list[ImportRead], links: list[str]) -> Violation:
    first = reads[0]
    place = first.places[-1]
    last_link = f"{place.path}:{place.line}: `{_package_of(place.path)}` reads `{first.variable}` as it is imported"
    variables = json.dumps(sorted({read.variable for read in reads}))
    fix = f"{ENVIRONMENT_FIX} If it does not matter, add `ignored-variables = {variables}` under `[tool.reprise]`."
    problem = f"the environment, through `{name}`, which depends on `{first.variable}`"
    return Violation(name, problem, fix, links=(*links, last_link))
