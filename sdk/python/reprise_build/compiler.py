"""Runs componentize-py, which links CPython, runs an entry point in it, and takes a snapshot."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .cut.package_settings import ImportRead, parse_reads
from .errors import BuildError
from .files import SDK, WIT, read_files, read_or_empty, write_whole
from .installer import install_once
from .packages import Packages

COMPILER = "componentize-py==0.25.1"
_NATIVE_ONLY = ("sdk/reprise/_native/", "sdk/reprise/client/", "sdk/reprise/testing/")

_RUN_COMPILER = """\
import sys, componentize_py
try:
    componentize_py.script()
except AssertionError as error:
    sys.exit(str(error))
"""


@dataclass(frozen=True)
class Compiled:
    component: bytes
    import_reads: list[ImportRead]
    warnings: Sequence[str] = ()


def sdk_files() -> dict[str, bytes]:
    """What the compiler gets of the SDK."""
    folders = {"sdk/reprise": SDK / "reprise", "wit": SDK / "wit", "wit/deps/reprise": WIT}
    files = {f"{place}/{name}": text for place, folder in folders.items() for name, text in read_files(folder).items()}
    return {name: text for name, text in files.items() if not name.startswith(_NATIVE_ONLY)}


def componentize(entry_point: str, sources: Mapping[str, bytes], packages: Packages, tools: Path) -> Compiled:
    compiler = install_once([COMPILER], tools, for_guest=False)
    # The compiler writes into the folders that it is given, so it gets copies.
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        (stage / "src").mkdir()
        for name, content in (sdk_files() | {f"src/{name}": text for name, text in sources.items()}).items():
            write_whole(stage / name, content)
        (stage / "sdk/reprise_entry.py").write_text(entry_point, encoding="utf-8")
        packages.copy_to(stage / "packages")
        _run(compiler, stage, [stage / "src", stage / "sdk", stage / "packages"])
        import_reads = json.loads(read_or_empty(stage / "sdk/import-reads.json") or "[]")
        warnings = json.loads(read_or_empty(stage / "sdk/warnings.json") or "[]")
        return Compiled((stage / "component.wasm").read_bytes(), parse_reads(import_reads), warnings)


def _run(compiler: Path, stage: Path, search_path: list[Path]) -> None:
    # An empty virtual environment keeps the packages of this machine out of the component.
    (stage / "venv/lib/site-packages").mkdir(parents=True)
    settings = {"PYTHONPATH": str(compiler), "VIRTUAL_ENV": str(stage / "venv"), "RUST_BACKTRACE": "0"}
    command = [sys.executable, "-c", _RUN_COMPILER, "--quiet", "--wit-path=wit", "--world=reprise:python/component"]
    command += ["componentize", "reprise_entry", "--output=component.wasm"]
    command += [f"--python-path={folder}" for folder in search_path]
    result = subprocess.run(command, check=False, cwd=stage, env=os.environ | settings, capture_output=True, text=True)
    if result.returncode:
        report = result.stderr.strip()
        if "Exited with i32 exit status" in report:  # The SDK has said why, and the rest is the compiler's own stack.
            report = report.rpartition("\nCaused by:\n")[0].strip()
        raise BuildError(report or f"{COMPILER} ended with status {result.returncode}")
