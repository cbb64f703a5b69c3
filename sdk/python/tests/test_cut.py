"""Cutting a project with native steps down to its workflow code."""

import ast
import tempfile
import textwrap
import unittest
from pathlib import Path

from reprise_build.cut import Cut, cut, modules_with_steps
from reprise_build.errors import BuildError
from reprise_build.project import Project, read_project

NATIVE_ONLY = {"httpx", "numpy", "openai", "fastapi", "sqlalchemy", "yaml"}
HEAD = "import os, httpx; from reprise import step, workflow"


def why_native(name: str) -> str | None:
    return "it has compiled code" if name.partition(".")[0] in NATIVE_ONLY else None


class Case(unittest.TestCase):
    def project(self, files: dict[str, str], settings: str = 'steps = "native"') -> Project:
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / "pyproject.toml").write_text(f'[project]\nname = "shop"\n[tool.reprise]\n{settings}\n')
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return read_project(folder, None)

    def app(self, source: str, settings: str = 'steps = "native"') -> Project:
        """The source begins on line 2."""
        return self.project({"src/app.py": HEAD + textwrap.dedent(source)}, settings)

    def cut(self, project: Project, *, keeps: tuple[str, ...] = (), drops: tuple[str, ...] = ()) -> Cut:
        result = cut(project, why_native)
        text = "".join(result.sources.values())
        for source in result.sources.values():
            compile(source, "cut", "exec")
        for phrase in keeps:
            self.assertIn(phrase, text)
        for phrase in (*drops, *NATIVE_ONLY):
            self.assertNotIn(phrase, text)
        return result

    def refuses(self, project: Project, *phrases: str) -> None:
        with self.assertRaises(BuildError) as caught:
            cut(project, why_native)
        for phrase in phrases:
            self.assertIn(phrase, str(caught.exception))


SHOP = {
    "shop/__init__.py": "from .flows import checkout\nfrom .web import app\n__all__ = ['checkout', 'app']",
    "shop/config.py": """
        import os
        URL = os.environ["URL"]
        LIMIT = 100
        if not os.getenv("KEY"):
            raise SystemExit("set KEY")
    """,
    "shop/db/tables.py": """
        from sqlalchemy.orm import DeclarativeBase
        class Base(DeclarativeBase): ...
        class Row(Base): ...
    """,
    "shop/steps.py": """
        import reprise
        from openai import OpenAI
        from tenacity import retry
        from . import config
        from .db.tables import Row
        client = OpenAI(base_url=config.URL, timeout=config.LIMIT)

        @reprise.step(retries=1)
        @retry
        def save(amount: int) -> str:
            return client.send(Row(amount))
    """,
    "shop/flows.py": """
        from reprise import workflow
        from shop import config, steps

        @workflow
        def checkout(amount: int, client: str = "") -> str:
            return steps.save(amount) if amount < config.LIMIT else client
    """,
    "shop/web.py": """
        from fastapi import FastAPI
        from reprise.client import Client
        from .flows import checkout
        app = FastAPI()

        @app.post("/")
        def order(amount: int) -> str:
            return Client().run(checkout, amount)
    """,
}


class Layouts(Case):
    def test_only_what_workflows_reach_is_kept_in_either_layout(self) -> None:
        tests = {"tests/test_a.py": "import yaml\nfrom reprise import workflow\n@workflow\ndef a(): yaml.x"}
        for files in (SHOP | tests, {f"src/{name}": text for name, text in SHOP.items()}):
            project = self.project(files)
            result = self.cut(project, keeps=("LIMIT = 100", "@reprise.step(retries=1)"), drops=("URL", "retry\n"))
            self.assertEqual(list(result.sources), ["shop", "shop.config", "shop.flows", "shop.steps"])
            self.assertEqual((result.packages, modules_with_steps(project)), (set(), ["shop.steps"]))

    def test_an_edit_to_a_step_or_its_helpers_changes_nothing(self) -> None:
        edited = SHOP["shop/steps.py"].replace("send(", "post(").replace("timeout=", "retries=") + "\n        x = 1"
        self.assertEqual(self.cut(self.project(SHOP)), self.cut(self.project(SHOP | {"shop/steps.py": edited})))

    def test_statements_stay_on_their_lines(self) -> None:
        source = '''
            def nothing(): ...
            TABLE = {
                "a": 1,
            }
            @step
            def send():
                httpx.get("a")
                httpx.get("b")
            @workflow
            def flow(a):
                """One.

                Two."""
                if a: return nothing()
                elif a is None:
                    raise ValueError(TABLE)
                else:
                    assert send()
        '''
        project = self.app(source)
        original = ast.parse((project.source / "app.py").read_text())
        written = ast.parse(self.cut(project, keeps=('"""One.\n\n    Two."""',)).sources["app"])
        kinds = (ast.FunctionDef, ast.Assign, ast.Return, ast.Raise, ast.Assert)
        lines = [[node.lineno for node in ast.walk(tree) if isinstance(node, kinds)] for tree in (original, written)]
        self.assertEqual(lines[0], lines[1])

    def test_a_byte_order_mark_and_crlf_change_nothing(self) -> None:
        marked = {name: "\ufeff" + textwrap.dedent(text).replace("\n", "\r\n") for name, text in SHOP.items()}
        self.assertEqual(self.cut(self.project(marked)), self.cut(self.project(SHOP)))

    def test_star_imports_and_aliases_are_followed(self) -> None:
        files = {
            "src/base.py": "from reprise import *\nfrom os import environ as env\nKEY = env['KEY']\nTEN = 10",
            "src/app.py": "from base import *\n@step\ndef a(): return KEY\n@workflow\ndef b(): return TEN + a()",
        }
        self.cut(self.project(files), keeps=("TEN = 10",), drops=("KEY",))
        files["src/app.py"] += " + KEY"
        self.refuses(self.project(files), "src/base.py:3: workflow code reaches the environment")

    def test_a_project_opts_in_by_a_setting_or_by_one_step(self) -> None:
        for source, expected in [("@step(native=True)", True), ("@step(native=False)", False), ("@f(native=1)", False)]:
            self.assertEqual(self.app(f"\n{source}\ndef a(): ...", "").has_native_steps, expected)
        self.assertRaisesRegex(BuildError, 'must be "native" or "wasm"', self.app, "", 'steps = "Native"')
        self.assertRaisesRegex(BuildError, "no setting `step`", self.app, "", 'step = "native"')


class Refusals(Case):
    def test_the_error_has_the_place_the_chain_and_the_fix(self) -> None:
        files = {
            "src/config.py": "import os\n\nLIMIT = int(os.getenv('LIMIT', '0'))",
            "src/app.py": """
                from reprise import workflow
                import config
                def is_large(amount): return amount > config.LIMIT
                @workflow
                def checkout(amount): return is_large(amount)
            """,
        }
        expected = """\
            src/config.py:3: workflow code reaches the environment, through `os.getenv`
              src/app.py:6: `checkout` uses `is_large`
              src/app.py:4: `is_large` uses `config.LIMIT`
              src/config.py:3: `LIMIT` uses `os.getenv`
            Read the setting in a step and return it, or put it in the workflow's input."""
        self.refuses(self.project(files), textwrap.dedent(expected))

    def test_no_way_of_setting_a_value_slips_through(self) -> None:
        settings = [
            "X = httpx.get('a')",
            "X = {}\nX['a'] = os.environ['A']",
            "X = {}\nX.update(os.environ)",
            "X = 1\nif os.getenv('A'):\n    X = 2",
            "X = 1\nX += int(os.environ['A'])",
            "try:\n    import numpy\n    X = True\nexcept ImportError:\n    X = False",
            "X = 1\ndef load():\n    global X\n    X = os.environ['A']\nload()",
            "X = {}\ndef put(t, v): t['a'] = v\ndef fill(t, v): put(t, v)\nunused = fill(X, os.environ['A'])",
            "X = [{}]\nfor each in X:\n    each['a'] = os.environ['A']",
            "X = {}\nalias = X\nalias['a'] = os.environ['A']",
            "X = []\nfor n in range(3):\n    if os.getenv('A'):\n        break\n    X.append(n)",
            "import configparser\nX = configparser.ConfigParser()\nX.read(os.environ['A'])",
            "class X: ...\nsetattr(X, 'a', os.environ['A'])",
            "class C:\n    def set(self, v): self.v = v\nX = C()\nunused = X.set(os.environ['A'])",
            "X = {}\ndef register(f): X[f.__name__] = f\n@register\ndef handler(): return httpx.get('a')",
            "import decimal\ndecimal.getcontext().prec = int(os.environ['A'])\nX = decimal.Decimal(1)",
            "def load():\n    global X\n    X = os.environ['A']\nload()",
            "X = getattr(os, 'environ')",
            "X, Y = {}, {}\nfor each in (Y, X):\n    each['a'] = os.environ['A']",
            "X = 1\nglobals().update(X=os.environ['A'])",
            "import sys\nX = 1\nsetattr(sys.modules[__name__], 'X', os.environ['A'])",
            "import heapq\nX = []\nheapq.heappush(X, os.environ['A'])",
            "class X:\n    all = []\n    def __init__(self, a): self.all.append(a)\nunused = X(os.environ['A'])",
            "def X():\n    from os import getenv\n    return getenv('A')",
            "from pydantic_settings import BaseSettings\nclass S(BaseSettings): ...\nX = S()",
            "class X:\n    client: 'httpx.Client'",
            "@step\ndef X(a=os.environ['A']): ...",
            "@step(retries=int(os.environ['A']))\ndef X(): ...",
        ]
        for setting in settings:
            with self.subTest(setting):
                self.refuses(self.app(f"\n{setting}\n@workflow\ndef flow(): return X"), "workflow code reaches")

    def test_the_error_says_why_code_that_looks_like_a_steps_is_needed(self) -> None:
        cases = {
            "class X(dict):\n    URL = os.environ['A']": "This class is kept with all its variables",
            "class X:\n    URL = os.environ['A']\n    LIMIT = 1": "using the whole reads this one too",
            "@step\ndef X(model=os.environ['A']): ...": "A default argument is workflow code",
            "class X:\n    def get(self): httpx.get('a')": "Any `.get` in workflow code counts",
            "class X:\n    @step\n    def send(self): ...": "`send = step(X(…).send)`",
        }
        for source, advice in cases.items():
            with self.subTest(source):
                self.refuses(self.app(f"\n{source}\n@workflow\ndef flow(a): return X, a.get(1)"), advice)

    def test_asyncio_is_not_given_a_call_that_waits(self) -> None:
        source = "\nimport asyncio, reprise\nPAID = reprise.Channel[int]('a')\n@workflow\nasync def flow(): await {}"
        self.refuses(self.app(source.format("asyncio.wait_for(PAID.receive(), 1)")), "app.py:5", "`PAID.start_receive`")
        self.refuses(self.app(source.format("asyncio.gather(reprise.ask('a', int))")), "`start_ask`")
        self.cut(self.app(source.format("asyncio.gather(PAID.start_receive(), socket.receive())")))

    def test_changing_a_steps_output_does_not_reach_what_the_step_returned(self) -> None:
        source = "\nA = [os.environ['A']]\n@step\ndef a(): return A\n@workflow\ndef flow(): a().append(1)"
        self.cut(self.app(source), drops=("environ",))

    def test_a_decorator_over_a_step_is_workflow_code(self) -> None:
        self.refuses(self.app("\n@httpx.traced\n@step\ndef a(): ..."), "src/app.py:2", "decorator over `@step`")

    def test_a_step_in_webassembly_may_read_its_variables_but_not_at_the_top(self) -> None:
        source = "\n@step(native=True)\ndef a(): httpx.get('a')\n@step\ndef b(): return {}"
        self.cut(self.app(source.format("os.environ['A']"), ""), keeps=("os.environ['A']",))
        self.refuses(self.app(source.format("A\nA = os.environ['A']"), ""), "the environment")
        self.refuses(self.app(source.format("httpx.get('a')"), ""), "`httpx`, which only native steps can use")

    def test_a_syntax_error_names_its_line(self) -> None:
        self.refuses(self.app("\ndef (): ..."), "src/app.py:2: invalid syntax")


class Changes(Case):
    def test_what_fills_a_table_is_kept(self) -> None:
        source = """
            import logging, heapq
            TABLE, OPTIONS, HEAP = {}, {"a": 1}, []
            def register(function):
                TABLE[function.__name__] = function
                return function
            @register
            def double(n): return 2 * n
            @step
            @register
            def remote(): httpx.get("a")
            class Base:
                def __init_subclass__(cls): TABLE[cls.__name__] = cls
            class Plugin(Base): ...
            heapq.heappush(HEAP, 1)
            client = httpx.Client(**OPTIONS, limits=dict(OPTIONS))
            log = logging.getLogger("a")
            log.setLevel(os.getenv("LEVEL"))
            log.propagate = not os.getenv("LEVEL")
            logging.basicConfig(format="x")
            SECRET = open("/run/secret").read()
            if __name__ == "__main__":
                TABLE.update(os.environ)
            @workflow
            def flow(): log.info(TABLE, OPTIONS, HEAP)
        """
        keeps = ("def double", "@step\n@register", "class Plugin", "heappush", "basicConfig")
        self.cut(self.app(source), keeps=keeps, drops=("LEVEL", "secret", "environ"))

    def test_the_parts_of_a_workflow_are_kept_wherever_they_are_declared(self) -> None:
        files = {
            "src/app.py": "from reprise import workflow\n@workflow\ndef flow(): ...\n@flow.state\ndef second(): ...",
            "src/handlers.py": """
                import app
                def add_status(workflow):
                    @workflow.query
                    def status(): ...
                add_status(app.flow)
                for name in ("a", "b"):
                    app.flow.update(name=name)(lambda: 1)
                def late(): ...
                handler = app.flow.query(late)
            """,
        }
        self.cut(self.project(files), keeps=("def second", "add_status(app.flow)", "(lambda: 1)", "query(late)"))

    def test_a_method_that_only_steps_call_is_emptied(self) -> None:
        source = """
            CLIENTS = {{}}
            CLIENTS["a"] = httpx.Client()
            class Order:
                def fetch(self): return CLIENTS["a"]
                def total(self): return 1
                def save(self): return self.post()
                def post(self): return httpx.post("a")
            @workflow
            def flow(order: Order): return order.{}()
        """
        self.cut(self.app(source.format("total")), keeps=("return 1",))
        self.refuses(self.app(source.format("save")), "`flow` uses `.save`", "`save` uses `.post`")

    def test_a_name_that_is_looked_up_by_text_is_kept_or_guarded(self) -> None:
        files = {
            "src/config.py": "import os\nA = 1\nB = os.getenv('B')",
            "src/app.py": "import config, reprise\n@reprise.workflow\ndef flow(name): return getattr(config, name, 0)",
        }
        self.cut(self.project(files), keeps=("A = 1", "__reprise_guard__(__name__, ['B'])"), drops=("getenv",))


class Steps(Case):
    def test_annotations_may_name_native_types(self) -> None:
        source = """
            from pydantic import BaseModel
            class Reply(BaseModel): ...
            def helper(amount: int, client: httpx.Client | None = None) -> int:
                local: httpx.URL = amount
                return local
            @step
            def first() -> httpx.Cookies: ...
            @step
            def second(cookies: httpx.Cookies) -> "Reply": ...
            @workflow
            def flow():
                cookies = first()
                return helper(second(cookies{}))
        """
        result = cut(self.app(source.format("")), why_native)
        self.assertIn("def first() -> __reprise_opaque__:", result.sources["app"])
        self.assertIn("def second(cookies: __reprise_opaque__) -> 'Reply':", result.sources["app"])
        self.assertNotIn("import httpx", result.sources["app"])
        self.assertEqual(result.packages, {"pydantic.BaseModel"})
        self.refuses(self.app(source.format(".jar")), "`flow` looks inside the output of `first`", "`httpx.Cookies`")

    def test_a_loop_or_a_factory_keeps_only_what_declares_its_steps(self) -> None:
        source = """
            STEPS = {}
            for name in os.environ:
                print(name)
            for name in ("eu", "us"):
                regional = httpx.Client(base_url=os.environ[name])
                @step(name=name)
                def send(): regional.get("a")
                STEPS[name] = send
            def make(name, url, token=os.getenv("TOKEN")):
                import numpy
                headers = {"token": token}
                client = httpx.Client(base_url=url, headers=headers)
                def run(): return numpy.sum(client.get("a"))
                return step(name=name)(run)
            made = make("made", os.environ["URL"])
            @workflow
            def flow(): return STEPS["eu"](), made()
        """
        result = self.cut(self.app(source), keeps=("make('made', None)", "STEPS[name] = send"), drops=("environ",))
        self.assertEqual(result.presumed_steps, [])

    def test_a_function_that_becomes_a_step_indirectly_is_left_for_the_component_to_check(self) -> None:
        source = """
            def reliable(function): return step(retries=9)(function)
            retrying = step(retries=5)
            @reliable
            @httpx.traced
            def a(): return 1
            @retrying
            def b(): httpx.get("b")
            def c(): httpx.get("c")
            STEPS = [step(each) for each in [c]]
            d = step(name="d")(lambda: httpx.get("d"))
            def helper(): return 2
            @workflow
            def flow(): return a(), b(), STEPS[0](), d(), helper()
        """
        result = self.cut(self.app(source), keeps=("return 2",))
        self.assertEqual([title.split("`")[1] for title in result.presumed_steps], ["a", "b", "c", "lambda"])
        self.assertIn("`c` uses `httpx.get`", result.explanations["`c` (src/app.py:9)"])
        self.refuses(self.app(source.replace("return 2", "return httpx.get('e')")), "`flow` uses `helper`")

    def test_a_bound_method_leaves_only_its_signature(self) -> None:
        files = {
            "src/mail.py": """
                import httpx
                Address = str
                class Base:
                    def __init__(self): self.client = httpx.Client()
                    async def send(self, to: Address, urgent: bool = False) -> int: return self.client.post(to)
                class Mailer(Base): ...
                mailer = Mailer()
            """,
            "src/app.py": "import mail\nfrom reprise import step\na = step(mail.mailer.send)\n",
        }
        files["src/app.py"] += "b = step(name='b')(mail.Mailer().send)\n"
        keeps = ("async def _Base_send_step(to: Address, urgent: bool=False) -> int", "Address = str", "name='send')")
        self.cut(self.project(files), keeps=(*keeps, "step(name='b')(_Base_send_step)"), drops=("class",))
        files["src/app.py"] += "c = step(mail.mailer.client.get)"
        self.refuses(self.project(files), "`c` uses `mail.mailer.client.get`", "inside a `def` under `@step`")

    def test_a_decorator_that_gives_a_step_other_parameters_is_kept(self) -> None:
        source = """
            import functools
            def with_client(function):
                def wrapper(url: str): return function(httpx.Client(), url)
                wrapper.__name__ = function.__name__
                return wrapper
            def timed(function):
                @functools.wraps(function)
                def wrapper(*args): return function(*args)
                return wrapper
            @step
            @timed
            @with_client
            def fetch(client, url): return client.get(url)
        """
        self.cut(self.app(source), keeps=("@with_client", "def wrapper(url: str)"), drops=("timed",))
