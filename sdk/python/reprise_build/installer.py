"""Installs tools, and packages for the component, with pip or uv."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from .errors import BuildError, say
from .files import digest, make_once

GUEST_PYTHON = "3.14"

FIRST_PYTHON = "REPRISE_FIRST_PYTHON"
"""Names the Python that `reprise` started, once the script has moved on to the project's own."""
TOOL_PYTHON = os.environ.get(FIRST_PYTHON, sys.executable)


class InstallError(BuildError):
    def __init__(self, requirements: list[str], output: str) -> None:
        super().__init__(f"could not install {', '.join(requirements)}\n{output.rstrip()}")
        self.output = output

    def is_network_fault(self) -> bool:
        return re.search(r"Retrying|ConnectionError|timed out|Failed to fetch", self.output) is not None


def normalized(requirement: str) -> str:
    """The name of the package that a requirement asks for, as registries spell it."""
    name = re.match(r"\s*[\w.-]*", requirement)
    return re.sub(r"[-_.]+", "-", name[0].strip()).lower() if name else ""


def run(command: list[str], requirements: list[str], folder: Path | None = None, **variables: str) -> None:
    environment = os.environ | variables
    result = subprocess.run(
        command, check=False, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    if result.returncode:
        raise InstallError(requirements, result.stdout)


@cache
def has_pip(python: str) -> bool:
    check = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('pip'))"
    return subprocess.run([python, "-c", check], check=False).returncode == 0


def install(requirements: list[str], folder: Path, *, for_guest: bool, options: tuple[str, ...] = ()) -> None:
    if has_pip(TOOL_PYTHON):
        command = [TOOL_PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
        guest = ["--platform=any", f"--python-version={GUEST_PYTHON}", "--only-binary=:all:"]
    elif uv := shutil.which("uv"):
        command = [uv, "pip", "install", "--python", TOOL_PYTHON]
        guest = ["--python-platform=wasm32-pyodide2024", f"--python-version={GUEST_PYTHON}"]
        guest += ["--only-binary=:all:"] if "--no-deps" in options else []
    else:
        raise BuildError(f"{TOOL_PYTHON} has no pip; install pip (python3-pip on Debian) or uv")
    command += ["--quiet", "--target", str(folder), *(guest if for_guest else []), *options, "--", *requirements]
    run(command, requirements)


def install_once(
    requirements: list[str], tools: Path, *, for_guest: bool, options: tuple[str, ...] = (), quietly: bool = False
) -> Path:
    """Gives a folder that holds the packages."""

    def fill(folder: Path) -> None:
        if not quietly:
            say(f"Installing {', '.join(requirements)}")
        install(requirements, folder, for_guest=for_guest, options=options)

    return make_once(tools / f"python-{digest(requirements, for_guest, *options)}", fill)
