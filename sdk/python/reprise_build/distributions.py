"""The packages that are installed in a folder."""

import csv
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote, urlsplit

from .files import files_under, read_or_empty
from .installer import normalized


@dataclass(frozen=True)
class Distribution:
    metadata: Path
    """Its `.dist-info` folder."""

    @property
    def name(self) -> str:
        return normalized(self.metadata.stem.partition("-")[0])

    @property
    def version(self) -> str:
        return self.metadata.stem.partition("-")[2]

    @property
    def is_from_registry(self) -> bool:
        return not (self.metadata / "direct_url.json").exists()

    @cached_property
    def requirements(self) -> list[str]:
        head = read_or_empty(self.metadata / "METADATA").partition("\n\n")[0]
        return re.findall(r"^Requires-Dist: *(.*)$", head, re.MULTILINE)

    @cached_property
    def _recorded(self) -> list[str]:
        rows = csv.reader(read_or_empty(self.metadata / "RECORD").splitlines())
        return [row[0] for row in rows if row and not row[0].startswith("..") and not row[0].endswith(".pyc")]

    @cached_property
    def _editable_files(self) -> dict[str, Path]:
        origin = json.loads(read_or_empty(self.metadata / "direct_url.json") or "{}")
        if not origin.get("dir_info", {}).get("editable"):
            return {}
        root = Path(unquote(urlsplit(origin["url"]).path))
        root = root / "src" if (root / "src").is_dir() else root
        packages = [each.parent for each in root.glob("*/__init__.py") if each.parent.name not in ("test", "tests")]
        files = [*root.glob("*.py"), *(path for package in packages for path in files_under(package))]
        return {path.relative_to(root).as_posix(): path for path in files}

    def paths(self) -> list[str]:
        """Of its files, from the folder that imports begin at."""
        return [*self._recorded, *self._editable_files]

    def file(self, path: str) -> Path:
        return self._editable_files.get(path) or self.metadata.parent / path

    def is_compiled(self) -> bool:
        return any(re.search(r"\.(so|pyd|dylib)(\.|$)", path) for path in self._recorded)


class Distributions:
    def __init__(self, folders: Iterable[Path]) -> None:
        """The first folder that has a package wins."""
        self.by_name: dict[str, Distribution] = {}
        for folder in folders:
            for each in map(Distribution, sorted(folder.glob("*.dist-info"))):
                self.by_name.setdefault(each.name, each)

    @cached_property
    def _by_module(self) -> dict[str, list[Distribution]]:
        """By the first word of a dotted name, and by the first two, since several packages may share the first."""
        index: dict[str, list[Distribution]] = {}
        for each in self.by_name.values():
            starts = {tuple(path.split("/", 2)[:2]) for path in each.paths() if path.endswith((".py", ".so"))}
            words = [[word.partition(".")[0] for word in start] for start in starts]
            for name in {".".join(start[:length]) for start in words for length in (1, 2)}:
                index.setdefault(name, []).append(each)
        return index

    def providing(self, name: str) -> list[Distribution]:
        words = name.split(".")
        return self._by_module.get(".".join(words[:2])) or self._by_module.get(words[0], [])

    def closure(self, requirements: Iterable[str], *, also: Iterable[str] = ()) -> list[Distribution]:
        """The installed packages that these need. An optional one counts if its name is in `also`."""
        found: dict[str, Distribution] = {}
        seen, unvisited, also = set(), list(requirements), set(also)
        while unvisited:
            requirement = unvisited.pop()
            each = self.by_name.get(normalized(requirement))
            if each is None or requirement in seen:
                continue
            seen.add(requirement)
            found[each.name] = each
            listed = re.match(r"[^;\[]*\[([^]]*)\]", requirement)
            extras = {normalized(extra) for extra in listed[1].split(",")} if listed else set()
            for needed in each.requirements:
                conditions = {normalized(extra) for extra in re.findall(r"""extra *== *['"]([^'"]*)""", needed)}
                if not conditions or conditions & extras or normalized(needed) in also:
                    unvisited.append(needed)
        return sorted(found.values(), key=lambda each: each.name)
