"""Workflow code sees the same values in the cut source as in the whole source."""

import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from test_cut import Case

HEAD = "import functools\nfrom reprise import step, workflow\n"
PARTIAL = "X = []\ndef add(table, f): table.append(1)\ntool = functools.partial(add, X)\n@tool\ndef a(): ..."
MAKE = "def make():\n    t = []\n    def add(v): t.append(1)\n    return t, add\nX, add = make()\n"
INDIRECT_CHANGES = [
    "X = []\nB = {'a': X}\nB['a'].append(VALUE)",
    "X = []\nB = {}\nB['a'] = [X]\nC = B['a']\nC[0].append(VALUE)",
    "X = []\nB = [X]\nfor each in B:\n    each.append(VALUE)",
    "X = []\nB = [X]\ndef put(b, v): b[0].append(v)\nput(B, VALUE)",
    "X = []\nclass Box:\n    def __init__(self, x): self.x = x\nbox = Box(X)\nbox.x.append(VALUE)",
    "X = []\nadd = X.append\nadd(VALUE)",
    "X = []\ndef adder(t): return lambda v: t.append(v)\nadd = adder(X)\nunused = add(VALUE)",
    MAKE + "add(VALUE)",
    MAKE + "@add\ndef a(): return VALUE",
    "X, B = [], {}\ndef link(): B['a'] = X\nlink()\nB['a'].append(VALUE)",
    "X, B = [], {}\ndef link(b, x): b['a'] = x\nlink(B, X)\nB['a'].append(VALUE)",
    "X = []\ndef link():\n    global Y\n    Y = X\nlink()\nY.append(VALUE)",
    "X = []\ndef same(t): return t\nY = same(X)\nY.append(VALUE)",
    "X = []\ndef get():\n    t = X\n    return {'a': t}\nget()['a'].append(VALUE)",
    "X = []\ndef fill():\n    b = {'a': X}\n    b['a'].append(VALUE)\nfill()",
    "X = []\ndef fill():\n    t = X\n    if not X is t: t = []\n    t.append(VALUE)\nfill()",
    "X = []\ndef fill():\n    for n, t in enumerate([X]): t.append(VALUE)\nfill()",
    "X = []\ndef put(*all, v): all[0].append(v)\ndef fill():\n    t, u = X, []\n    put(t, v=VALUE)\nfill()",
    "X = []\nclass Box:\n    def __init__(self): self.x = X\n    def put(self, v): self.x.append(v)\n"
    "def fill():\n    box = Box()\n    box.put(VALUE)\nfill()",
    "B = []\ndef make():\n    t = []\n    B.append(t)\n    return t\nX = make()\nB[0].append(VALUE)",
    "X = []\ndef fill(): X.append(VALUE)\nfor each in [fill]: each()",
    "X = []\ndef fill(): X.append(VALUE)\ndef run(function): function()\nrun(fill)",
    "X = []\nclass S:\n    def __init__(self): self.a = X.append(VALUE)\nunused = S()",
    "X = []\nlist.append(X, VALUE)",
]


class SameValues(Case):
    def check(self, source: str, value: str, expected: object, **modules: str) -> None:
        files = {f"{name}.py": text for name, text in modules.items()}
        files["app.py"] = f"{HEAD}{source}\ndef value(): return {value}\n@workflow\ndef flow(): return value()"
        with self.subTest(source), tempfile.TemporaryDirectory() as folder:
            sources = self.cut(self.project(files)).sources
            for name, text in sources.items():
                Path(folder, f"{name}.py").write_text(text, encoding="utf-8")
            code = f"import sys; sys.path.insert(0, {folder!r}); __builtins__.__reprise_guard__ = lambda *a: None\n"
            code += f"import {', '.join(sources)}; print(app.value())"
            result = subprocess.run([sys.executable, "-B", "-c", code], check=False, capture_output=True, text=True)
            self.assertEqual(result.stdout.strip(), str(expected), result.stderr)

    def test_star_imports_replace_names_in_their_order(self) -> None:
        both = "from a import *\nfrom b import *"
        self.check(both, "X", 2, a="import os\nX = os.environ['A']", b="X = 2")
        self.check(both, "X, _Y", (1, 3), a="X = 1", b="__all__ = ['_Y', 'Z']\nX = 2\n_Y = X + 1\nZ = 4")
        self.check("X = 1\ntry:\n    from a import *\nexcept ImportError:\n    pass", "X", 2, a="X = 2")
        self.check("from a import *\nX = X + 1", "X", 3, a="X = 2")
        self.check("from a import *\nX = 1", "X", 1, a="import os\nX = os.environ['A']")

    def test_a_change_through_another_name_is_kept(self) -> None:
        self.check("X = []\ndef get(): return X\nget().append(1)", "X", [1])
        self.check("@functools.cache\ndef get(): return []\nfound = get()\nfound.append(1)", "get()", [1])
        self.check("X = []\ndef add(table=X): table.append(1)\nadd()", "X", [1])
        self.check("X = []\ndef add(a=None):\n    b = a or X\n    b.append(1)\nadd()", "X", [1])
        self.check(PARTIAL, "X", [1])
        self.check("import decimal\nc = decimal.getcontext()\nc.prec = 2", "decimal.Decimal(1) / 3", "0.33")

    def test_a_change_through_a_container_or_a_closure_is_kept_or_refused(self) -> None:
        for source in INDIRECT_CHANGES:
            self.check(source.replace("VALUE", "1"), "X", [1])
            with self.subTest(source):
                setting = source.replace("VALUE", "os.environ['A']")
                self.refuses(self.app(f"\n{setting}\n@workflow\ndef flow(): return X"), "the environment", "changes")

    def test_an_alias_is_followed_however_many_variables_pass_through_its_helper(self) -> None:
        head = "X = []\nY = []\nB = {}\nC = {}\ndef put(table, value): table['a'] = value\n"
        head += "".join(f"T{number} = {{}}\nput(T{number}, 1)\n" for number in range(40))
        changes = [
            "put(B, X)\nB['a'].append(VALUE)",
            "put(B, C)\nput(B['a'], X)\nC['a'].append(VALUE)",
            "def make():\n    t = {}\n    put(t, X)\n    return t\nD = make()\nD['a'].append(VALUE)",
            "def fill():\n    t = {}\n    put(t, X)\n    t['a'].append(VALUE)\nfill()",
            "".join(f"B['{key}'] = {{}}\nput(B['{key}'], X)\n" for key in range(20)) + "B['0']['a'].append(VALUE)",
            "for n, each in enumerate([B]):\n    each['a'] = X\nB['a'].append(VALUE)",
        ]
        for change in changes:
            with self.subTest(change):
                source = f"\n{head}{change.replace('VALUE', 'os.getenv(0)')}\n@workflow\ndef flow(): return "
                self.refuses(self.app(source + "X"), "the environment", "changes `X`")
                self.cut(self.app(source + "Y"), drops=("getenv",))
        beside = "put(B, X)\nB['b'] = os.getenv(0)\nB['c'].append(os.getenv(0))"
        self.cut(self.app(f"\n{head}{beside}\n@workflow\ndef flow(): return X"), drops=("getenv",))

    def test_a_setting_of_the_interpreter_is_kept_or_refused(self) -> None:
        self.check("import sys\nsys.setrecursionlimit(4321)", "sys.getrecursionlimit()", 4321)
        source = "\nimport sys\nsys.setrecursionlimit(int(os.environ['A']))\n@workflow\ndef flow(): ..."
        self.refuses(self.app(source), "a setting of the interpreter")

    def test_plain_computation_is_kept_even_if_no_change_shows(self) -> None:
        self.check("X = []\ndef get(): return [X]\nunused = [each.append(1) for each in get()]", "X", [1])
        self.check("import string\nstring.digits = 'a'", "string.digits", "a")

    def test_a_precaution_adds_nothing_that_could_fail(self) -> None:
        source = """
            import other, pathlib, tenacity, zoneinfo
            X = {"a": []}
            HEADERS = {"x": X}
            HEADERS["token"] = os.environ["TOKEN"]
            client = httpx.Client(limits=len(X))
            client.headers["a"] = "b"
            current = X["a"]
            def choose():
                global current
                current = os.environ["A"]
            choose()
            FILLED = {}
            FILLED.update(os.environ)
            from_environment = int(FILLED["a"])
            from_module = other.make()
            from_package = tenacity.stop_after_attempt(1)
            from_file = pathlib.Path("a").read_text()
            from_zone = zoneinfo.ZoneInfo("Europe/Paris")
            print("loaded")
            class Service:
                def start(self): httpx.get("a")
            from_method = Service().start()
            @step
            def send(): ...
            from_step = send()
            @workflow
            def flow(): return X, Service
        """
        files = {"app.py": "import os, httpx\n" + HEAD + textwrap.dedent(source), "other.py": "def make(): return 1"}
        result = self.cut(self.project(files), drops=("from_", "environ", "print"))
        self.assertEqual((list(result.sources), result.packages), (["app"], set()))

    def test_a_change_to_a_modules_names_is_kept(self) -> None:
        for change in ("setattr(a, 'X', 2)", "setattr(a, 'x'.upper(), 2)", "a.__dict__['X'] = 2", "vars(a)['X'] = 2"):
            self.check(f"import a\n{change}", "a.X", 2, a="X = 1")
        self.check("X = 1\nglobals()['X'] = 2", "X", 2)
        self.check("import a", "a.X", "X", a="def __getattr__(name): return name")

    def test_a_script_that_nothing_imports_changes_no_setting(self) -> None:
        modules = {"config": "X = 1", "demo": "import config\nconfig.X = 2"}
        self.check("import config", "config.X", 1, **modules)
        self.check("import config, demo", "config.X", 2, **modules)

    def test_subclasses_are_kept_where_code_lists_them(self) -> None:
        base = "class Base:\n    all = []\n    def __init_subclass__(cls): cls.all.append(1)"
        self.check(f"{base}\nclass A(Base): ...", "Base.all", [1])
        plugin = "\nclass A(Base):\n    def __init__(self): httpx.Client()\n@workflow\ndef flow(): return Base"
        self.refuses(self.app(f"\n{base}{plugin}.all"), "`A` changes `Base`")
        self.refuses(self.app(f"\nclass Base: ...{plugin}.__subclasses__()"), "`A` changes `Base`")

    def test_docstrings_are_kept(self) -> None:
        self.check("@step\ndef search():\n    'Searches.'\n    return 1", "search.__doc__", "Searches.")
        self.check("import a", "a.__doc__", "A prompt.", a="'A prompt.'")
