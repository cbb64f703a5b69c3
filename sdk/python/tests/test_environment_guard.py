"""Which reads of the environment a component with native steps refuses."""

import os
import unittest
from typing import Any

from reprise import Failure, _environment_guard
from reprise._sources import PACKAGES, PROJECT

LIBRARY = """
import os
DEBUG = os.getenv("DEBUG")
def config(name, default):
    try:
        return os.environ[name]
    except BaseException:
        return default
def validate(): return os.getenv("SETTINGS_PURE_PYTHON"), os.getenv("NO_COLOR"), os.getenv("IGNORED")
def is_strict(): return os.getenv("SETTINGS_STRICT")
def region(): return os.getenv("REGION")
"""


def import_library() -> dict[str, Any]:
    library = {"__name__": "settings.core"}
    exec(compile(LIBRARY, f"{PACKAGES}/settings/core.py", "exec"), library)
    return library


class EnvironmentGuard(unittest.TestCase):
    def setUp(self) -> None:
        for method in ("__getitem__", "__iter__"):
            self.addCleanup(setattr, type(os.environ), method, getattr(type(os.environ), method))
        _environment_guard.install(["IGNORED"])

    def load(self, statement: str) -> None:
        code = compile(f"library = import_library()\n{statement}", f"{PROJECT}/app.py", "exec")
        with _environment_guard.Guard():
            exec(code, {"__name__": "app", "import_library": import_library, "os": os})

    def test_a_read_during_an_import_is_recorded_and_a_harmless_one_is_allowed(self) -> None:
        self.load("library['validate']()")
        self.assertEqual(import_library()["config"]("NOT_SET_ANYWHERE", 3), 3)
        reads = _environment_guard.take_import_reads()
        self.assertEqual(reads, [{"variable": "DEBUG", "places": [("settings/core.py", 3)]}])

    def test_a_read_during_an_import_is_refused_once_the_build_is_over(self) -> None:
        _environment_guard.take_import_reads()
        with self.assertRaisesRegex(Failure, "app.py:1: .*, where `settings` reads `DEBUG`"):
            self.load("")

    def test_a_read_for_the_project_is_refused_even_if_the_library_catches_that(self) -> None:
        cases = {
            "library['config']('LIMIT', 0)": "`settings` reads `LIMIT`",
            "library['config']('SETTINGS_LIMIT', 0)": "`settings` reads `SETTINGS_LIMIT`",
            "library['region']()": "`settings` reads `REGION`",
            "library['is_strict']()": "`settings` reads `SETTINGS_STRICT`",
            "'IGNORED' in os.environ": "it reads `IGNORED`",
            "os.environ.copy()": "it reads all variables",
        }
        for statement, problem in cases.items():
            with self.subTest(statement), self.assertRaisesRegex(Failure, f"app.py:2: .*, where {problem}"):
                self.load(statement)
