"""A project's settings and its files."""

import ast
import os
import re
import sys
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from .errors import BuildError
from .files import files_under

_SETTINGS = ("steps", "workflow-packages", "ignored-variables", "read-only-classes")
_NOT_CODE_FOLDERS = {"__pycache__", "build", "dist", "docs", "node_modules", "target", "test", "tests", "venv"}
_NOT_CODE_FILES = re.compile(r"(conftest|noxfile|setup|test_.*|.*_test)\.py")
_NATIVE_OPTION = re.compile(rb"\bnative\s*=")


@dataclass(frozen=True)
class Project:
    folder: Path
    name: str
    dependencies: list[str]
    development_dependencies: list[str]
    native_by_default: bool
    workflow_packages: list[str]
    """Packages that workflow code may use, although they can open connections."""
    ignored_variables: list[str]
    """Variables of the environment that a package may look for in workflow code, where they are never set."""
    read_only_classes: list[str]
    """The project's classes, as `module.Class`, that no package changes although it is given them."""

    @cached_property
    def has_native_steps(self) -> bool:
        """Whether it has opted in, for all of its steps or for one."""
        return self.native_by_default or any(map(_has_native_option, self._python_files()))

    @cached_property
    def source(self) -> Path:
        """The folder that imports begin at."""
        src = self.folder / "src"
        if not self.native_by_default:
            return src
        return src if any(src.rglob("*.py")) and not (src / "__init__.py").exists() else self.folder

    def files(self) -> Iterator[Path]:
        """Its code and data."""
        if self.source != self.folder:
            yield from files_under(self.source)
            return
        for parent, folders, names in os.walk(self.folder):
            folders[:] = sorted(name for name in folders if self._is_code_folder(Path(parent, name)))
            yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))

    def _is_code_folder(self, folder: Path) -> bool:
        if folder.name.startswith(".") or (folder.parent == self.folder and folder.name in _NOT_CODE_FOLDERS):
            return False
        is_other_project = (folder / "pyvenv.cfg").exists() or (folder / "pyproject.toml").exists()
        return folder.name not in ("__pycache__", "node_modules") and not is_other_project

    def _python_files(self) -> Iterator[Path]:
        return (path for path in self.files() if path.suffix == ".py")

    def modules(self) -> dict[str, Path]:
        modules = {}
        for path in self._python_files():
            parts = path.relative_to(self.source).with_suffix("").parts
            if parts[-1] != "__main__" and not any("." in part for part in parts) and not self._is_test(path):
                modules[".".join(parts).removesuffix(".__init__")] = path
        if not modules:
            raise BuildError(f"{self.folder / 'src'} holds no Python files; put the workflows there")
        for first in {name.partition(".")[0] for name in modules} & {*sys.stdlib_module_names, "reprise"}:
            if self.source != self.folder or first in modules:  # A plain folder, such as `html`, hides no module.
                raise BuildError(
                    f"rename `{first}` in {self.source}: the standard library or the SDK has a module of that name"
                )
            modules = {name: path for name, path in modules.items() if not name.startswith(f"{first}.")}
        return dict(sorted(modules.items()))

    def _is_test(self, path: Path) -> bool:
        """Tests may lie among the code of a project with native steps, and declare workflows of their own."""
        if not self.has_native_steps or not _NOT_CODE_FILES.fullmatch(path.name):
            return False
        if path.name in ("setup.py", "noxfile.py"):
            return path.parent == self.folder
        return path.name == "conftest.py" or re.search(rb"\bdef test|\bunittest\b", path.read_bytes()) is not None


def read_project(folder: Path, steps: str | None) -> Project:
    """`steps` overrides the project's own setting."""
    path = folder / "pyproject.toml"
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        name = document["project"]["name"]
    except KeyError:
        raise BuildError(f"{path} needs a `[project]` table with a `name`") from None
    except ValueError as error:
        raise BuildError(f"{path}: {error}") from None
    settings = document.get("tool", {}).get("reprise", {})
    if unknown := settings.keys() - set(_SETTINGS):
        raise BuildError(f"{path}: `[tool.reprise]` has no setting `{min(unknown)}`; it has {', '.join(_SETTINGS)}")
    if settings.get("steps", "wasm") not in ("native", "wasm"):
        raise BuildError(f'{path}: `steps` must be "native" or "wasm", not {settings["steps"]!r}')
    development = document.get("dependency-groups", {}).get("dev", [])
    return Project(
        folder,
        name,
        dependencies=_texts(path, document["project"], "dependencies"),
        development_dependencies=[each for each in development if isinstance(each, str)],
        native_by_default=(steps or settings.get("steps")) == "native",
        workflow_packages=_texts(path, settings, "workflow-packages"),
        ignored_variables=_texts(path, settings, "ignored-variables"),
        read_only_classes=_texts(path, settings, "read-only-classes"),
    )


def _texts(path: Path, table: dict[str, Any], key: str) -> list[str]:
    value = table.get(key, [])
    if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
        raise BuildError(f"{path}: `{key}` must be a list of strings")
    return value


def _has_native_option(path: Path) -> bool:
    source = path.read_bytes()
    if not _NATIVE_OPTION.search(source):
        return False
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # It may be written for a later Python than this one.
        return re.search(rb"(step|callback)\([^()]*\bnative\s*=\s*True", source) is not None
    declarers = {"step", "callback"}
    declarers |= {
        node.asname or "" for node in ast.walk(tree) if isinstance(node, ast.alias) and node.name in declarers
    }
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name) | ast.Attribute(_, name), _, keywords) if name in declarers:
                if any(each.arg == "native" and ast.unparse(each.value) != "False" for each in keywords):
                    return True
    return False
