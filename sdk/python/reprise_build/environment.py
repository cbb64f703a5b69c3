"""The project's virtual environment, in which its native steps, its web app and its tests run."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from . import installer
from .distributions import Distributions
from .errors import BuildError, say
from .files import CLIENT, SDK, digest, locked, read_or_empty, write_whole
from .installer import TOOL_PYTHON, InstallError
from .project import Project

_UV = "uv>=0.8"
_OWN_LOCK = "requirements.lock"
_OTHER_LOCKS = ("pylock.toml", "poetry.lock", "pdm.lock")
_REQUIREMENTS = "requirements.txt"


@dataclass(frozen=True)
class Environment:
    folder: Path

    @property
    def python(self) -> Path:
        return self.folder / "bin" / "python"

    @property
    def site_packages(self) -> Path:
        found = sorted(self.folder.glob("lib/python3*/site-packages"))
        if not found or not self.python.exists():
            raise BuildError(f"the virtual environment {self.folder} is damaged; delete it, and try again")
        return found[-1]

    @property
    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", self.site_packages.parent.name)))

    def exists(self) -> bool:
        return (self.folder / "pyvenv.cfg").exists()

    def distributions(self) -> Distributions:
        folders = [self.site_packages]
        if re.search(r"include-system-site-packages *= *true", read_or_empty(self.folder / "pyvenv.cfg")):
            command = [str(self.python), "-c", "import site; print(*site.getsitepackages(), sep='\\n')"]
            folders += map(
                Path, subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
            )
        return Distributions(folders)


def prepare(project: Project, tools: Path) -> Environment:
    """Finds or creates the environment, and installs the project's packages unless nothing has changed."""
    environment = _find(project)
    home = project.folder / ".reprise-sdk"
    with locked(home / "environment.lock"):
        if read_or_empty(home / "environment") != _fingerprint(project, environment):
            _install(project, environment, tools)
            write_whole(home / "environment", _fingerprint(project, environment).encode())
    # It lets every program in the environment import the SDK and the project. The step process does not depend on it.
    paths = "".join(f"{folder}\n" for folder in (project.source, SDK, CLIENT))
    if read_or_empty(environment.site_packages / "reprise.pth") != paths:
        with suppress(OSError):
            write_whole(environment.site_packages / "reprise.pth", paths.encode())
    return environment


def switch_python(environment: Environment) -> None:
    """Runs this script again in the project's Python if that is newer, because the source may use its syntax."""
    if environment.version > sys.version_info[:2] and installer.FIRST_PYTHON not in os.environ:
        python = str(environment.python)
        os.execve(python, [python, *sys.argv], os.environ | {installer.FIRST_PYTHON: sys.executable})


def _find(project: Project) -> Environment:
    chosen = os.environ.get("UV_PROJECT_ENVIRONMENT") if (project.folder / "uv.lock").exists() else None
    if chosen:
        return Environment(project.folder / chosen)
    active = os.environ.get("VIRTUAL_ENV")
    folders = [project.folder / ".venv", project.folder / "venv", *([Path(active).absolute()] if active else [])]
    return next((each for each in map(Environment, folders) if each.exists()), Environment(folders[0]))


def _fingerprint(project: Project, environment: Environment) -> str:
    locks = [read_or_empty(project.folder / name) for name in ("uv.lock", _OWN_LOCK, _REQUIREMENTS, *_OTHER_LOCKS)]
    created = (environment.folder / "pyvenv.cfg").stat().st_mtime_ns if environment.exists() else None
    return digest(environment.folder, created, project.dependencies, project.development_dependencies, locks)


def _install(project: Project, environment: Environment, tools: Path) -> None:
    if (project.folder / "uv.lock").exists():
        uv = shutil.which("uv") or str(installer.install_once([_UV], tools, for_guest=False) / "bin" / "uv")
        say(f"Installing the packages of uv.lock in {environment.folder}")
        command = [uv, "sync", "--inexact", "--no-install-project"]
        installer.run(command, ["uv.lock"], project.folder, UV_PROJECT_ENVIRONMENT=str(environment.folder))
    elif not environment.exists():
        _create(environment)
    if environment.version < (3, 11):
        raise BuildError(f"{environment.python} is too old; make the environment again with Python 3.11 or later")
    if not (project.folder / "uv.lock").exists():
        _install_with_lock(project, environment)


def _create(environment: Environment) -> None:
    say(f"Creating {environment.folder}")
    if environment.folder.exists() and any(environment.folder.iterdir()):
        raise BuildError(f"{environment.folder} is not a virtual environment; remove it, and try again")
    # Debian's Python can make an environment with pip in it only once python3-venv is installed.
    for options in ([], ["--without-pip", "--clear"]):
        command = [TOOL_PYTHON, "-m", "venv", *options, str(environment.folder)]
        result = subprocess.run(command, check=False, capture_output=True, text=True)
        if result.returncode == 0:
            write_whole(environment.folder / ".gitignore", b"*\n")
            return
    raise BuildError(f"could not create {environment.folder}\n{result.stdout}{result.stderr}")


def _install_with_lock(project: Project, environment: Environment) -> None:
    requirements = project.dependencies + project.development_dependencies
    if (project.folder / _REQUIREMENTS).exists():
        _pip_install(project, environment, requirements, ["--requirement", _REQUIREMENTS])
        return
    if not requirements:
        return
    for name in _OTHER_LOCKS:
        if (project.folder / name).exists():
            with tempfile.NamedTemporaryFile("w", suffix=".txt") as constraints:
                print(*_pins(project.folder / name), sep="\n", file=constraints, flush=True)
                _pip_install(project, environment, requirements, ["--constraint", constraints.name])
            return

    lock = project.folder / _OWN_LOCK
    heading = f"# The versions for pyproject.toml ({digest(sorted(requirements))}). Commit this file.\n"
    pinned = read_or_empty(lock)
    is_from_other_tool = bool(pinned) and not pinned.startswith("# The versions for pyproject.toml")
    if is_from_other_tool or pinned.startswith(heading):
        _pip_install(
            project, environment, requirements, ["--requirement" if is_from_other_tool else "--constraint", _OWN_LOCK]
        )
        return
    try:
        _pip_install(project, environment, requirements, ["--constraint", _OWN_LOCK] if pinned else [])
    except InstallError as error:
        if not pinned or error.is_network_fault():
            raise
        _pip_install(project, environment, requirements, [])  # The new dependencies need other versions.
    installed = [each for each in environment.distributions().closure(requirements) if each.is_from_registry]
    write_whole(lock, (heading + "".join(f"{each.name}=={each.version}\n" for each in installed)).encode())


def _pins(lock: Path) -> list[str]:
    """A package that has several versions, for several platforms, is left to the installer."""
    try:
        document = tomllib.loads(read_or_empty(lock))
    except ValueError as error:
        raise BuildError(f"{lock}: {error}") from None
    versions: dict[str, set[str]] = {}
    for package in document.get("package", document.get("packages", [])):
        if "version" in package:
            versions.setdefault(package["name"], set()).add(package["version"])
    return [f"{name}=={min(listed)}" for name, listed in versions.items() if len(listed) == 1]


def _pip_install(project: Project, environment: Environment, requirements: list[str], options: list[str]) -> None:
    python = str(environment.python)
    if (environment.site_packages / "pip").is_dir():
        command = [python, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
    elif uv := shutil.which("uv"):
        command = [uv, "pip", "install", "--python", python]
    elif installer.has_pip(TOOL_PYTHON):
        command = [TOOL_PYTHON, "-m", "pip", "--python", python, "install", "--disable-pip-version-check"]
    else:
        raise BuildError(f"{python} has no pip; install pip (python3-pip on Debian) or uv")
    what = requirements or [_REQUIREMENTS]
    say(f"Installing {', '.join(what)} in {environment.folder}")
    installer.run([*command, "--quiet", *options, "--", *requirements], what, project.folder)
