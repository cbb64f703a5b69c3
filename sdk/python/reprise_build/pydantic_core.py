"""pydantic 2 for the component. Its core is in Rust, and no registry has a WebAssembly wheel of it.

`python3 -m reprise_build.pydantic_core TOOLS` builds the release's own version, and prints its folder.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from . import installer
from .distributions import Distributions
from .errors import BuildError, say
from .files import make_once, read_files
from .installer import GUEST_PYTHON, TOOL_PYTHON

RELEASE_VERSION = "2.14.4"
_OLDEST = (2, 12)
"""Earlier versions do not run on the component's Python."""
_TARGET = "wasm32-wasip2"
_LIBRARY = f"pydantic_core/_pydantic_core.cpython-{GUEST_PYTHON.replace('.', '')}-wasm32-wasi.so"
_PYO3_CONFIG = f"""\
implementation=CPython
version={GUEST_PYTHON}
shared=true
pointer_width=32
suppress_build_script_link_lines=true
"""


def choose(version: str, tools: Path, bundled: Path) -> tuple[str, Path]:
    """Gives the version of pydantic that the component gets, and a folder with a wheel of that one's core."""
    ready = _find(version, tools, bundled)
    if ready is None and tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST:
        reason = f"that one does not run on the component's Python {GUEST_PYTHON}"
    elif ready is None and not _has_rust():
        reason = "building that one for WebAssembly needs Rust"
    else:
        return version, ready or _build(version, tools)
    ready = _find(RELEASE_VERSION, tools, bundled)
    if ready is None and not _has_rust():
        raise BuildError(
            "workflow code uses pydantic 2, whose core must be built for WebAssembly. Install Rust from rustup.rs, "
            f"or use a release of Reprise with its folder `bundled` beside the binary ({bundled} has no pydantic)."
        )
    say(
        f"note: workflow code gets pydantic {RELEASE_VERSION} in place of the project's {version}, because {reason}. "
        f"To have the same everywhere, depend on `pydantic=={RELEASE_VERSION}`."
    )
    return RELEASE_VERSION, ready or _build(RELEASE_VERSION, tools)


def _find(version: str, tools: Path, bundled: Path) -> Path | None:
    return next((folder for root in (bundled, tools) if (folder := root / f"pydantic-{version}").is_dir()), None)


def _has_rust() -> bool:
    return (
        bool(shutil.which("cargo"))
        and subprocess.run(["cargo", "-V"], check=False, capture_output=True).returncode == 0
    )


def _build(version: str, tools: Path) -> Path:
    def fill(folder: Path) -> None:
        say(f"Building the core of pydantic {version} for WebAssembly. This takes a few minutes, once.")
        with tempfile.TemporaryDirectory() as scratch:
            source = _download(_core_requirement(version, tools), Path(scratch), tools)
            _compile(source)
            _pack(source, folder)

    return make_once(tools / f"pydantic-{version}", fill)


def _core_requirement(version: str, tools: Path) -> str:
    folder = installer.install_once(
        [f"pydantic=={version}"], tools, for_guest=True, options=("--no-deps",), quietly=True
    )
    requirements = Distributions([folder]).by_name["pydantic"].requirements
    return next(each for each in requirements if installer.normalized(each) == "pydantic-core")


def _download(requirement: str, scratch: Path, tools: Path) -> Path:
    """Only pip can download a package's source, so a machine that has only uv gets pip as a tool."""
    variables = {}
    if not installer.has_pip(TOOL_PYTHON):
        variables["PYTHONPATH"] = str(installer.install_once(["pip"], tools, for_guest=False))
    command = [TOOL_PYTHON, "-m", "pip", "download", "--quiet", "--disable-pip-version-check", "--no-deps"]
    installer.run([*command, "--no-binary=pydantic-core", requirement], [requirement], scratch, **variables)
    with tarfile.open(next(scratch.glob("*.tar.gz"))) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(scratch)
    return next(scratch.glob("*/Cargo.toml")).parent


def _run(command: list[str], folder: Path, **variables: str) -> str:
    result = subprocess.run(
        command, check=False, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    if result.returncode:
        raise BuildError(f"could not build pydantic-core: `{' '.join(command[:3])}` failed\n{result.stderr[-4000:]}")
    return result.stdout.strip()


def _compile(source: Path) -> None:
    if not Path(_run(["rustc", "--print", "target-libdir", "--target", _TARGET], source)).is_dir():
        _run(["rustup", "target", "add", _TARGET], source)
    (source / "pyo3.txt").write_text(_PYO3_CONFIG, encoding="utf-8")
    _run(
        ["cargo", "rustc", "--locked", "--release", "--lib", "--target", _TARGET, "--crate-type", "staticlib"],
        source,
        CARGO_TARGET_DIR=str(source / "target"),
        CARGO_PROFILE_RELEASE_LTO="off",
        CARGO_PROFILE_RELEASE_OPT_LEVEL="s",
        CARGO_PROFILE_RELEASE_CODEGEN_UNITS="4",
        PYO3_CONFIG_FILE=str(source / "pyo3.txt"),
        PYO3_BUILD_EXTENSION_MODULE="1",
    )
    linker = Path(_run(["rustc", "--print", "target-libdir"], source)).with_name("bin") / "rust-lld"
    link = [str(linker), "-flavor", "wasm", "--shared", "--experimental-pic", "--unresolved-symbols=import-dynamic"]
    link += ["--no-export-dynamic", "--gc-sections", "--strip-debug", "--export=PyInit__pydantic_core"]
    _run([*link, f"target/{_TARGET}/release/lib_pydantic_core.a", "-o", f"python/{_LIBRARY}"], source)


def _pack(source: Path, folder: Path) -> None:
    """The wheel claims to be pure Python, which is the only kind that the installers take for the component."""
    metadata = f"{source.name}.dist-info"
    files = read_files(source / "python")
    files[f"{metadata}/METADATA"] = (source / "PKG-INFO").read_bytes()
    files[f"{metadata}/LICENSE"] = (source / "LICENSE").read_bytes()
    files[f"{metadata}/WHEEL"] = b"Wheel-Version: 1.0\nGenerator: reprise\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    files[f"{metadata}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{metadata}/RECORD"]).encode()
    with zipfile.ZipFile(folder / f"{source.name}-py3-none-any.whl", "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)


if __name__ == "__main__":
    try:
        print(_build(RELEASE_VERSION, Path(sys.argv[1]).resolve()))
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")
