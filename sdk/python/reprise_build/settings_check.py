"""Checks one cut for uses of its packages' settings, and keeps the result for the next edit.

To read a large package takes seconds, and so does a component that is compiled only to be thrown away.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .cut import Cut
from .cut.package_settings import ImportRead, find_settings
from .cut.rules import Violation
from .files import SDK, digest, digest_of_files, read_files, read_or_empty, write_whole
from .packages import Packages


class SettingsCheck:
    def __init__(self, cut: Cut, packages: Packages, ignored_variables: list[str], sdk: str, scratch: Path) -> None:
        self._cut = cut
        self._packages = packages
        builder = digest_of_files(read_files(SDK / "reprise_build"))
        names = [sorted(cut.packages), sorted(cut.used_names), sorted(cut.workflow_package_names)]
        key = digest(builder, sdk, packages.key, ignored_variables, names)
        self._file = scratch / "package-settings" / f"{key}.json"
        self._saved: dict[str, Any] = json.loads(read_or_empty(self._file) or "{}")

    def found_earlier(self) -> dict[str, Violation]:
        """What an earlier build found, if it used the same names of the same packages."""
        return {each["name"]: Violation(**each) for each in self._saved.get("violations", ())}

    def find(self, reads: list[ImportRead]) -> dict[str, Violation]:
        """The names that the cut uses, and that depend on one of these reads."""
        if not reads:
            return {}
        if self._saved.get("reads") == digest(reads):
            return self.found_earlier()
        found = find_settings(self._cut.used_names, reads, self._packages.python_files())
        self._saved = {"reads": digest(reads), "violations": [asdict(each) for each in found.values()]}
        write_whole(self._file, json.dumps(self._saved).encode())
        return found
