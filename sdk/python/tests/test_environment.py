"""The project's virtual environment and lock file. Packages come from a folder of wheels."""

import io
import subprocess
import sys
import tempfile
import unittest
import zipfile
from contextlib import redirect_stderr
from pathlib import Path
from unittest.mock import patch

from reprise_build import environment
from reprise_build.packages import Installed, Places
from reprise_build.project import Project, read_project


class Environments(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory())).resolve()
        self.wheels, self.active = self.folder / "wheels", self.folder / "active"
        self.wheels.mkdir()
        variables = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(self.wheels), "VIRTUAL_ENV": str(self.active)}
        self.enterContext(patch.dict("os.environ", variables, PATH=""))
        self.printed = self.enterContext(redirect_stderr(io.StringIO()))
        self.make_active()

    def make_active(self) -> None:
        subprocess.run([sys.executable, "-m", "venv", "--clear", "--without-pip", self.active], check=True)

    def publish(self, name: str, version: str, source: str = "", requires: str = "") -> None:
        folder = f"{name}-{version}.dist-info"
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        files = {
            f"{name}.py": source,
            f"{folder}/METADATA": metadata + (f"Requires-Dist: {requires}\n" if requires else ""),
            f"{folder}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        }
        with zipfile.ZipFile(self.wheels / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
            for path, text in files.items():
                wheel.writestr(path, text)
            wheel.writestr(f"{folder}/RECORD", "".join(f"{path},,\n" for path in files))

    def project(self, *dependencies: str, settings: str = "") -> Project:
        (self.folder / "shop").mkdir(exist_ok=True)
        manifest = f'[project]\nname = "shop"\ndependencies = {list(dependencies)}\n[tool.reprise]\nsteps = "native"\n'
        (self.folder / "shop/pyproject.toml").write_text(manifest + settings)
        return read_project(self.folder / "shop", None)

    def versions(self, *dependencies: str) -> dict[str, str]:
        prepared = environment.prepare(self.project(*dependencies), self.folder / "tools")
        return {name: each.version for name, each in prepared.distributions().by_name.items()}

    def test_the_lock_holds_until_the_dependencies_need_more(self) -> None:
        self.publish("money", "1")
        self.assertEqual(self.versions("money"), {"money": "1"})
        self.versions("money")
        self.assertEqual(self.printed.getvalue().count("Installing"), 1)
        subprocess.run([self.active / "bin/python", "-c", "import reprise.client, money"], check=True, env={})

        self.publish("money", "2")
        self.make_active()
        self.assertEqual(self.versions("money"), {"money": "1"})
        self.assertEqual(self.versions("money>1"), {"money": "2"})
        self.assertIn("money==2\n", (self.folder / "shop/requirements.lock").read_text())

    def test_another_tools_lock_is_followed_and_only_what_workflows_use_is_taken(self) -> None:
        self.publish("money", "1", requires="digits")
        self.publish("money", "2")
        self.publish("digits", "1")
        self.publish("wire", "1", "try:\n    import ssl\nexcept ImportError: ...")
        self.publish("bank", "1", requires="wire")
        project = self.project("money", "bank")
        (project.folder / "poetry.lock").write_text('[[package]]\nname = "money"\nversion = "1"\n')
        distributions = environment.prepare(project, self.folder / "tools").distributions()
        self.assertFalse((project.folder / "requirements.lock").exists())

        places = Places(self.folder / "tools", self.folder / "bundled", self.folder / "scratch")
        installed = Installed(project, distributions, places)
        self.assertEqual([each.name for each in installed.select(["money.add"]).distributions], ["digits", "money"])
        self.assertEqual(installed.why_native("bank.pay"), "it needs `wire`, which opens network connections")
        allowing = self.project("money", "bank", settings='workflow-packages = ["bank"]')
        self.assertIsNone(Installed(allowing, distributions, places).why_native("bank.pay"))
