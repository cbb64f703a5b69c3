"""From a project to its component."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from . import base, environment
from .compiler import COMPILER, Compiled, componentize, sdk_files
from .cut import Cut, cut
from .cut.rules import Violation
from .errors import BuildError, say
from .files import digest, digest_of_files, read_or_empty, write_whole
from .packages import Installed, Packages, Places, for_wasm_steps
from .project import Project
from .settings_check import SettingsCheck

_ENTRY_POINT = """\
from reprise._exports import Exports as WitWorld
from reprise._snapshot import prepare

prepare({settings!r})
"""


@dataclass(frozen=True)
class _Plan:
    settings: Mapping[str, object]
    """For `reprise._snapshot`."""
    sources: dict[str, bytes]
    packages: Packages
    cut: Cut | None = None


def build(project: Project, places: Places, output: Path, *, from_scratch: bool) -> None:
    plan = _plan_cut(project, places, {}) if project.has_native_steps else _plan_whole(project, places)
    sdk = digest_of_files(sdk_files())
    key = digest(COMPILER, sdk, plan.settings, digest_of_files(plan.sources), plan.packages.key)
    key_file = output.with_suffix(".key")
    warnings_file = output.with_suffix(".warnings")
    if from_scratch or not output.exists() or read_or_empty(key_file) != _output_key(key, output):
        compiled = _compile_checked(project, plan, sdk, places, from_scratch=from_scratch)
        write_whole(output, compiled.component)
        write_whole(warnings_file, "\n".join(compiled.warnings).encode())
        write_whole(key_file, _output_key(key, output).encode())
    for warning in read_or_empty(warnings_file).splitlines():
        say(f"warning: {warning}")
    write_whole(output.with_suffix(".json"), json.dumps({"native": project.has_native_steps}).encode())


def _compile_checked(project: Project, plan: _Plan, sdk: str, places: Places, *, from_scratch: bool) -> Compiled:
    """Gives a component that uses no setting which a package read from the environment as it was imported."""
    if plan.cut is None:
        return _compile(plan, sdk, places, from_scratch=from_scratch)
    forbidden: dict[str, Violation] = {}
    while True:
        assert plan.cut is not None
        check = SettingsCheck(plan.cut, plan.packages, project.ignored_variables, sdk, places.scratch)
        found = check.found_earlier()
        if not found:
            compiled = _compile(plan, sdk, places, from_scratch=from_scratch)
            found = check.find(compiled.import_reads)
            if not found:
                return compiled
        # The next cut fails if workflow code needs one of these names, and otherwise leaves their uses out.
        assert found.keys() - forbidden.keys(), "a cut never uses a forbidden name"
        forbidden |= found
        plan = _plan_cut(project, places, forbidden)


def _compile(plan: _Plan, sdk: str, places: Places, *, from_scratch: bool) -> Compiled:
    try:
        compiled = None if from_scratch else base.build(plan.settings, plan.sources, plan.packages, sdk, places.tools)
        if compiled is None:
            entry_point = _ENTRY_POINT.format(settings=plan.settings)
            compiled = componentize(entry_point, plan.sources, plan.packages, places.tools)
    except BuildError as error:
        raise BuildError(plan.cut.explain(str(error)) if plan.cut else str(error)) from None
    return compiled


def _output_key(key: str, output: Path) -> str:
    return f"{key} {output.stat().st_size} {output.stat().st_mtime_ns}"


def _plan_whole(project: Project, places: Places) -> _Plan:
    settings = {"name": project.name, "modules": list(project.modules()), "shown_as": "src/", "cut": None}
    sources = {_name(project, path): path.read_bytes() for path in project.files()}
    return _Plan(settings, sources, for_wasm_steps(project, places))


def _plan_cut(project: Project, places: Places, forbidden: Mapping[str, Violation]) -> _Plan:
    prepared = environment.prepare(project, places.tools)
    environment.switch_python(prepared)
    installed = Installed(project, prepared.distributions(), places)
    result = cut(project, installed.why_native, forbidden)
    paths = project.modules()
    sources = {_name(project, paths[module]): text.encode() for module, text in result.sources.items()}
    settings = {
        "name": project.name,
        "modules": list(result.sources),
        "shown_as": "" if project.source == project.folder else "src/",
        "cut": {
            "native_by_default": project.native_by_default,
            "presumed_steps": result.presumed_steps,
            "ignored_variables": project.ignored_variables,
            "package_names": result.workflow_package_names,
        },
    }
    return _Plan(settings, sources | _data(project, sources), installed.select(result.packages), result)


def _data(project: Project, sources: dict[str, bytes]) -> dict[str, bytes]:
    """A flat layout may hold secrets beside the code, so there only the files that the code names are taken."""
    code = b"\n".join(sources.values())
    data = {}
    for path in project.files():
        name = _name(project, path)
        words = [f"{path.name}'", *(f"'{folder}{end}" for folder in name.split("/")[:-1] for end in "'/")]
        is_wanted = project.source != project.folder or any(word.encode() in code for word in words)
        if path.suffix != ".py" and is_wanted:
            data[name] = path.read_bytes()
    return data


def _name(project: Project, path: Path) -> str:
    return path.relative_to(project.source).as_posix()
