"""Folders that several builds may share."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

SDK = Path(__file__).resolve().parent.parent
CLIENT = SDK.parent.parent / "clients" / "python"
WIT = SDK.parent.parent / "wit"


def digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def files_under(folder: Path) -> Iterator[Path]:
    """In order, and without hidden files or bytecode."""
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__pycache__")
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def read_files(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files_under(folder)}


def digest_of_files(files: Mapping[str, bytes]) -> str:
    return digest([(name, hashlib.sha256(content).digest()) for name, content in files.items()])


@contextmanager
def locked(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def make_once(folder: Path, fill: Callable[[Path], None]) -> Path:
    """Has `fill` fill a new folder, unless it exists. It appears whole, and other builds wait for it."""
    if not folder.exists():
        with locked(folder.with_name(f".{folder.name}.lock")):
            if not folder.exists():
                with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".unfinished-") as scratch:
                    unfinished = Path(scratch, "folder")
                    unfinished.mkdir()
                    fill(unfinished)
                    unfinished.rename(folder)
    return folder


def write_whole(path: Path, content: bytes) -> None:
    """No reader sees half of the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    unfinished.write_bytes(content)
    unfinished.replace(path)


def read_or_empty(path: Path) -> str:
    return path.read_text(encoding="utf-8-sig") if path.is_file() else ""
