"""Compiles a project's `src` folder to a component. `reprise build` runs this."""

import argparse
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036 - this check is for those who run an older one
    sys.exit(f"error: {sys.executable} is too old; install Python 3.11 or later")

import tomllib

SDK = Path(__file__).resolve().parent
COMPILER = "componentize-py==0.25.1"
GUEST_PYTHON = "3.14"

ENTRY_POINT = """\
from reprise._exports import Exports as WitWorld
from reprise._snapshot import prepare

prepare({name!r}, {modules!r})
"""

RUN_COMPILER = """\
import sys, componentize_py
try:
    componentize_py.script()
except AssertionError as error:
    sys.exit(str(error))
"""


class BuildError(Exception):
    """Something that the user must mend."""


def install(requirements: list[str], folder: Path, *, for_guest: bool) -> None:
    if importlib.util.find_spec("pip"):
        command = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
        guest = ["--platform=any", f"--python-version={GUEST_PYTHON}", "--only-binary=:all:"]
    elif uv := shutil.which("uv"):
        command = [uv, "pip", "install", "--python", sys.executable]
        guest = ["--python-platform=wasm32-pyodide2024", f"--python-version={GUEST_PYTHON}"]
    else:
        raise BuildError(f"{sys.executable} has no pip; install pip (python3-pip on Debian) or uv")
    print(f"Installing {', '.join(requirements)}", file=sys.stderr)
    command += ["--quiet", "--target", str(folder), *(guest if for_guest else []), "--", *requirements]
    result = subprocess.run(command, check=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if result.returncode:
        hint = "; a dependency needs a pure-Python wheel" if for_guest else ""
        raise BuildError(f"could not install {', '.join(requirements)}{hint}\n{result.stdout}")


def install_once(requirements: list[str], tools: Path, *, for_guest: bool) -> Path:
    """Gives a folder that holds the packages. It appears whole, so builds may share `tools`."""
    folder = tools / f"python-{hashlib.sha256(repr((requirements, for_guest)).encode()).hexdigest()[:16]}"
    if not folder.exists():
        tools.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=tools) as scratch:
            install(requirements, Path(scratch, "packages"), for_guest=for_guest)
            try:
                Path(scratch, "packages").rename(folder)
            except OSError:
                if not folder.exists():
                    raise
    return folder


def install_dependencies(requirements: list[str], tools: Path, stage: Path) -> Path:
    folder = stage / "packages"
    folder.mkdir()
    if any("file:" in requirement for requirement in requirements):  # These change under the same name.
        install(requirements, folder, for_guest=True)
    elif requirements:
        shutil.copytree(install_once(requirements, tools, for_guest=True), folder, dirs_exist_ok=True)
    return folder


def read_project(project: Path) -> tuple[str, list[str]]:
    """Gives the name and the dependencies."""
    path = project / "pyproject.toml"
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))["project"]
        return table["name"], table.get("dependencies", [])
    except KeyError:
        raise BuildError(f"{path} needs a `[project]` table with a `name`") from None
    except ValueError as error:
        raise BuildError(f"{path}: {error}") from None


def find_modules(source: Path) -> list[str]:
    paths = (path.relative_to(source).with_suffix("").parts for path in source.rglob("*.py"))
    importable = (parts for parts in paths if parts[-1] != "__main__" and not any("." in part for part in parts))
    modules = sorted({".".join(parts).removesuffix(".__init__") for parts in importable})
    if not modules:
        raise BuildError(f"{source} holds no Python files; put the workflows there")
    for name in (module.partition(".")[0] for module in modules):
        if name in sys.stdlib_module_names or name == "reprise":
            raise BuildError(f"rename `{name}` in {source}: the standard library or the SDK has a module of that name")
    return modules


def build(project: Path, tools: Path, output: Path) -> None:
    name, dependencies = read_project(project)
    modules = find_modules(project / "src")
    compiler = install_once([COMPILER], tools, for_guest=False)
    # The compiler writes into the folders that it is given, so it gets copies.
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        litter = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(project / "src", stage / "src", ignore=litter)
        shutil.copytree(SDK / "reprise", stage / "sdk/reprise", ignore=litter)
        shutil.copytree(SDK / "wit", stage / "wit")
        shutil.copytree(SDK.parent.parent / "wit", stage / "wit/deps/reprise")
        (stage / "sdk/reprise_entry.py").write_text(ENTRY_POINT.format(name=name, modules=modules), encoding="utf-8")
        packages = install_dependencies(dependencies, tools, stage)
        componentize(compiler, stage, [stage / "src", stage / "sdk", packages])
        output.parent.mkdir(parents=True, exist_ok=True)
        Path(shutil.copy(stage / "component.wasm", output.with_suffix(".partial"))).replace(output)


def componentize(compiler: Path, stage: Path, search_path: list[Path]) -> None:
    # An empty virtual environment keeps the packages of this machine out of the component.
    (stage / "venv/lib/site-packages").mkdir(parents=True)
    settings = {"PYTHONPATH": str(compiler), "VIRTUAL_ENV": str(stage / "venv"), "RUST_BACKTRACE": "0"}
    command = [sys.executable, "-c", RUN_COMPILER, "--quiet", "--wit-path=wit", "--world=reprise:python/component"]
    command += ["componentize", "reprise_entry", "--output=component.wasm"]
    command += [f"--python-path={folder}" for folder in search_path]
    result = subprocess.run(command, check=False, cwd=stage, env=os.environ | settings, capture_output=True, text=True)
    if result.returncode:
        report = result.stderr.strip()
        if "Exited with i32 exit status" in report:  # `prepare` has said why, and the rest is the compiler's own stack.
            report = report.rpartition("\nCaused by:\n")[0].strip()
        raise BuildError(report or f"{COMPILER} ended with status {result.returncode}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--project", type=Path, required=True, help="the folder with pyproject.toml")
    parser.add_argument("--tools", type=Path, required=True, help="where to keep the compiler and dependencies")
    parser.add_argument("--output", type=Path, required=True, help="the .wasm file to write")
    arguments = parser.parse_args()
    try:
        build(arguments.project.resolve(), arguments.tools.resolve(), arguments.output)
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
