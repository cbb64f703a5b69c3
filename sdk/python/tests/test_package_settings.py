"""Settings that a package reads from the environment as it is imported."""

import os
import sys
import tempfile
import textwrap
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from reprise import Failure, _cut, _environment_guard
from reprise_build import component
from reprise_build.compiler import Compiled
from reprise_build.cut import package_settings
from reprise_build.errors import BuildError
from reprise_build.packages import Packages, Places
from reprise_build.project import Project
from test_cut import Case

PRICING = {
    "pricing/__init__.py": "from .rules import *\nfrom . import config",
    "pricing/config.py": """
        import os
        LIMIT = int(os.environ.get("PRICING_LIMIT", "100"))
        REGION = os.getenv("REGION", "eu")
        CURRENCY = "EUR"
    """,
    "pricing/rules.py": """
        from . import config
        def is_large(amount): return amount > config.LIMIT
        def describe(amount): return is_large(amount), config.REGION
        def cents(amount): return f"{100 * amount} {config.CURRENCY}"
    """,
}
FLOW = "\nimport pricing\n@workflow\ndef flow(): return {}"
READ = "os.getenv('A', '')"


class PackageSettings(Case):
    """These run the real build and the real guard, with this Python in place of the one in WebAssembly."""

    def build(self, packages: dict[str, str], source: str, ignored: str = "") -> str:
        """Gives the project's source as the component has it."""
        project = self.app(source, f'steps = "native"\nignored-variables = [{ignored}]')
        return self.build_project(project, self.install(packages))

    def install(self, packages: dict[str, str]) -> Path:
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for name, text in packages.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return folder

    def build_project(self, project: Project, folder: Path) -> str:
        with ExitStack() as stack:
            stack.enter_context(patch.object(component, "environment"))
            installed = stack.enter_context(patch.object(component, "Installed")).return_value
            installed.why_native.return_value = None
            installed.select.return_value = Packages([folder])
            self.compiler = stack.enter_context(patch.object(component, "_compile", side_effect=load))
            output = project.folder / "dist/shop.wasm"
            places = Places(folder, folder, scratch=output.parent)
            component.build(project, places, output, from_scratch=False)
        return output.read_text()

    def error(self, packages: dict[str, str], source: str, ignored: str = "") -> str:
        with self.assertRaises(BuildError) as caught:
            self.build(packages, source, ignored)
        return str(caught.exception)

    def test_the_error_has_the_place_the_chain_and_the_fix(self) -> None:
        source = "\nfrom pricing import is_large\ndef check(): return is_large(1)\n@workflow\ndef flow(): check()"
        expected = [
            "src/app.py:3: workflow code reaches the environment, "
            "through `pricing.is_large`, which depends on `PRICING_LIMIT`",
            "  src/app.py:5: `flow` uses `check`",
            "  src/app.py:3: `check` uses `is_large`",
            "  pricing/rules.py:3: `is_large` uses `config.LIMIT`",
            "  pricing/config.py:3: `pricing` reads `PRICING_LIMIT` as it is imported",
            "Read the setting in a step and return it, or put it in the workflow's input. "
            'If it does not matter, add `ignored-variables = ["PRICING_LIMIT"]` under `[tool.reprise]`.',
        ]
        self.assertEqual(self.error(PRICING, source).splitlines(), expected)

    def test_the_rest_of_the_package_is_free_to_use(self) -> None:
        self.assertIn("pricing.cents", self.build(PRICING, FLOW.format("pricing.cents(1), pricing.config.CURRENCY")))

    def test_what_only_steps_use_is_left_out(self) -> None:
        order = "\nclass Order:\n    def check(self): return pricing.is_large(1)"
        source = self.build(PRICING, order + FLOW.format("Order(), pricing.cents(1)"))
        self.assertIn("class Order", source)
        self.assertNotIn("is_large", source)

    def test_the_next_edit_compiles_once_and_reads_no_package(self) -> None:
        order = "\nclass Order:\n    def check(self): return pricing.is_large(1)"
        project, folder = self.app(order + FLOW.format("Order(), pricing.cents(1)")), self.install(PRICING)
        self.build_project(project, folder)
        app = project.source / "app.py"
        app.write_text(app.read_text().replace("cents(1)", "cents(2)"))
        with patch.object(package_settings, "read_packages", side_effect=AssertionError):
            self.assertIn("cents(2)", self.build_project(project, folder))
        self.assertEqual(self.compiler.call_count, 1)

    def test_the_project_may_ignore_the_variables(self) -> None:
        source = FLOW.format("pricing.describe(1)")
        self.assertIn('ignored-variables = ["PRICING_LIMIT", "REGION"]', self.error(PRICING, source))
        self.assertIn('ignored-variables = ["REGION"]', self.error(PRICING, source, '"PRICING_*"'))
        self.assertIn("pricing.describe", self.build(PRICING, source, '"PRICING_*", "REGION"'))

    def test_no_way_of_keeping_the_value_slips_through(self) -> None:
        settings = [
            f"X = {READ}",
            f"Y = {READ}\nX = Y + 'a'",
            f"X = 1\nif {READ}:\n    X = 2",
            f"try:\n    X = int({READ})\nexcept ValueError:\n    X = 1",
            f"X = {{}}\nX['a'] = {READ}",
            f"Y = {READ}\nX = []\ndef add(table): table.append(Y)\nadd(X)",
            f"def load():\n    global X\n    X = {READ}\nload()",
            f"import functools\n@functools.cache\ndef X(): return {READ}\nunused = X()",
            f"class X:\n    limit = {READ}",
            f"class Base:\n    def __init__(self): self.a = {READ}\nX = Base()",
            f"Y = {READ}\ndef X(limit=Y): ...",
            f"Y = {READ}\ndef X(name): return globals()[name]",
            f"for name in 'XY':\n    globals()[name] = {READ}",
            f"def __getattr__(name):\n    if name != 'X': raise AttributeError(name)\n    return {READ}",
        ]
        for setting in settings:
            with self.subTest(setting):
                error = self.error({"pricing.py": f"import os\n{setting}"}, FLOW.format("pricing.X"))
                self.assertIn("through `pricing.X`, which depends on `A`", error)

    def test_no_way_of_reaching_the_value_slips_through(self) -> None:
        others = {
            "invoices.py": "import pricing\nCAP = 2 * pricing.config.LIMIT",
            "rounding.py": f"import decimal, os\nif {READ}:\n    decimal.getcontext().prec = 2\ndef nothing(): ...",
        }
        bodies = [
            "from pricing.config import LIMIT; return LIMIT",
            "import pricing; return getattr(pricing.config, name)",
            "import pricing; return vars(pricing)",
            "import invoices; return invoices.CAP",
            "import decimal, rounding; return rounding.nothing(), decimal.Decimal(1) / 3",
        ]
        for body in bodies:
            with self.subTest(body):
                error = self.error(PRICING | others, f"\n@workflow\ndef flow(name): {body}")
                self.assertIn("src/app.py:3: workflow code reaches the environment", error)

    def test_a_package_that_copies_the_environment_is_refused_where_it_is_used(self) -> None:
        with self.assertRaisesRegex(Failure, "src/app.py:3: .*, where `pricing` reads all variables"):
            self.build({"pricing.py": "import os\nALL = dict(os.environ)"}, "\n@workflow\ndef flow(): import pricing")

    def test_a_read_that_the_source_does_not_show_counts_for_the_whole_package(self) -> None:
        generated = f"import os\nexec(compile({'X = ' + READ!r}, __file__ + '.in', 'exec'))\nY = 1"
        self.assertIn("depends on `A`", self.error({"pricing/__init__.py": generated}, FLOW.format("pricing.Y")))


def load(plan: component._Plan, sdk: str, places: Places, *, from_scratch: bool) -> Compiled:
    """Imports the packages under the guard, as a component does, and then forgets them."""
    assert plan.cut is not None
    folder, environment = str(plan.packages.folders[0]), type(os.environ)
    with ExitStack() as stack:
        stack.enter_context(patch.dict(sys.modules))
        stack.enter_context(patch.object(sys, "path", [folder, *sys.path]))
        stack.enter_context(patch.object(_environment_guard, "PACKAGES", folder))
        for method in ("__getitem__", "__iter__"):
            stack.enter_context(patch.object(environment, method, getattr(environment, method)))
        _environment_guard.install(plan.settings["cut"]["ignored_variables"])
        _cut.import_ahead(plan.settings["cut"]["package_names"])
    return Compiled(plan.sources["app.py"], package_settings.parse_reads(_environment_guard.take_import_reads()))
