"""Values that workflow code shares with packages and steps."""

from test_cut import Case

FLOW = "\n{}\n@workflow\ndef flow(name): return {}"
FROZEN = "from dataclasses import dataclass, field\n@dataclass(frozen=True)\nclass S:\n"


class GivenToPackages(Case):
    def test_an_object_that_a_package_could_change_is_refused(self) -> None:
        calls = [
            "httpx.fill(X)",
            "client = httpx.Client(limits=X['a'])",
            "client = httpx.Client(**X)",
            "client = httpx.Client(limits=[X])",
            "client = httpx.Client()\nunused = client.get(X)",
            "unused = httpx.Client().fill(X)",
            "import functools\nfill = functools.partial(httpx.fill, X)",
            "def make(table): return httpx.Client(limits=table)\nclient = make(X)",
            "def make():\n    import numpy\n    loader = numpy.Loader()\n    return loader.fill(X)\nunused = make()",
        ]
        for call in calls:
            with self.subTest(call):
                self.refuses(self.app(FLOW.format("X = {'a': []}\n" + call, "X")), "to a package", "deepcopy(X)")

    def test_a_pure_package_gets_to_change_it(self) -> None:
        source = "import merge\nX = {}\nloader = merge.Loader(X)\nunused = loader.load(1)"
        self.cut(self.app(FLOW.format(source, "X")), keeps=("merge.Loader(X)", "loader.load(1)"))

    def test_a_statement_that_configures_a_package_is_kept_or_refused(self) -> None:
        statements = [
            "merge.DEPTH = VALUE",
            "merge.OPTIONS['depth'] += VALUE",
            "merge.configure(VALUE)",
            "from merge import configure\ndef set_up(): configure(VALUE)\nset_up()",
        ]
        only_for_steps = "\nclass X:\n    def run(self): return merge.run()"
        for statement in statements:
            with self.subTest(statement):
                source = f"import merge\n{statement}"
                self.cut(self.app(FLOW.format(source.replace("VALUE", "6 * 7"), "merge.run()")), keeps=("6 * 7",))
                source = source.replace("VALUE", "os.environ['A']")
                self.refuses(self.app(FLOW.format(source, "merge.run()")), "the environment", "changes `merge`")
                self.cut(self.app(FLOW.format(source + only_for_steps, "X")), drops=("merge",))

    def test_logging_and_scripts_configure_nothing_for_workflow_code(self) -> None:
        source = "import merge, structlog\nstructlog.configure(os.environ['A'])"
        project = self.app(FLOW.format(source, "merge.run(), structlog.get_logger()"))
        (project.source / "script.py").write_text("import merge, os\nmerge.configure(os.environ['A'])")
        self.cut(project, drops=("environ",))

    def test_copies_and_immutable_values_are_free_to_give(self) -> None:
        cases = {
            "X = {'a': []}": "copy.deepcopy(X)",
            "X = {'a': 1}": "dict(X), X['a'], **X",
            "X = ('a', datetime.timedelta(1), 2 * 60)": "X",
            "def limit() -> int: ...\nX = limit()": "X",
            FROZEN + "    timeout: float = 1\nX = S()": "X",
            FROZEN + "    key: str = ''\n    @property\n    def auth(self): return {'a': self.key}\nX = S()": "X.auth",
            "class S:\n    def __init__(self, timeout: int): self.timeout = timeout\nX = S(1)": "X.timeout",
        }
        for definition, given in cases.items():
            with self.subTest(definition):
                source = f"import copy, datetime\n{definition}\nclient = httpx.Client({given})"
                self.cut(self.app(FLOW.format(source, "X")))

    def test_a_change_to_one_field_does_not_reach_another(self) -> None:
        source = """
            X = {"timeout": 1, "regions": []}
            class Api:
                def __init__(self, config):
                    self.config = config
                    self.client = httpx.Client(timeout=config["timeout"])
                    self.client.headers["token"] = os.environ["TOKEN"]
            api = Api(X)
            def put(table, value): table["a"] = value
            OTHER = {}
            put(X, 1)
            put(OTHER, os.environ["A"])
            @workflow
            def flow(): return X
        """
        self.cut(self.app(source), keeps=("put(X, 1)",), drops=("environ",))


class ClassesGivenToPackages(Case):
    MODEL = "from pydantic import BaseModel\nclass X(BaseModel):\n    limit: int = 1\n"

    def test_any_kind_of_class_is_refused(self) -> None:
        classes = [
            self.MODEL,
            "import dataclasses\n@dataclasses.dataclass\nclass X:\n    limit: int = 1\n",
            "class Base: ...\nclass X(Base):\n    limit = 1\n",
            "class X(Exception): ...\n",
            "class X:\n    def limit(self): return 1\n",
        ]
        for definition in classes:
            with self.subTest(definition):
                project = self.app(FLOW.format(definition + "httpx.patch(X)", "X"))
                self.refuses(project, "`flow` uses `X`", "gives `X` to a package", 'read-only-classes = ["app.X"]')

    def test_any_way_of_giving_it_is_refused(self) -> None:
        calls = [
            "import merge\nmerge.patch(X, limit=os.environ['A'])",
            "unused = httpx.Client(models=[X])",
            "for name, each in {'a': X}.items():\n    httpx.patch(each)",
            "def patch(cls): httpx.patch(cls)\npatch(X)",
            "class Config:\n    model = X\nhttpx.patch(Config.model)",
            "import functools\npatch = functools.partial(httpx.patch, X)",
            "from sqlalchemy.orm import registry\nmapper = registry()\nunused = mapper.map_imperatively(X)",
        ]
        for call in calls:
            with self.subTest(call):
                self.refuses(self.app(FLOW.format(self.MODEL + call, "X")), "gives `X` to a package")

    def test_a_pure_package_gets_to_change_it(self) -> None:
        self.cut(self.app(FLOW.format(self.MODEL + "import merge\nmerge.patch(X)", "X")), keeps=("merge.patch(X)",))

    def test_the_project_may_say_that_it_is_only_read(self) -> None:
        settings = 'steps = "native"\nread-only-classes = ["app.X"]'
        self.cut(self.app(FLOW.format(self.MODEL + "httpx.patch(X)", "X"), settings))

    def test_usual_ways_to_use_a_type_are_free(self) -> None:
        uses = [
            "import fastapi\napp = fastapi.FastAPI()\n@app.post('/', response_model=X)\ndef order(): ...",
            "import tenacity\n@step\n@tenacity.retry(retry=tenacity.retry_if_exception_type(X))\ndef a(): ...",
            "client = httpx.Client(schema=X.model_json_schema())",
            "    @classmethod\n    def load(cls): return cls()\nclient = httpx.Client(X.load().limit)",
            "loaded = X.parse_obj(os.environ['A'])",
            "@step\ndef a(): httpx.patch(X)",
        ]
        for use in uses:
            with self.subTest(use):
                self.cut(self.app(FLOW.format(self.MODEL + use, "X")), drops=("environ", "tenacity"))


class Members(Case):
    def check(self, definition: str, allowed: list[str], refused: list[str]) -> None:
        for use in allowed:
            with self.subTest(definition=definition, use=use):
                self.cut(self.app(FLOW.format(definition, use)), keeps=("6 * 7",), drops=("environ",))
        for use in refused:
            with self.subTest(definition=definition, use=use):
                self.refuses(self.app(FLOW.format(definition, use)), "workflow code reaches")

    def test_a_class_may_mix_constants_and_the_environment(self) -> None:
        definitions = [
            "class X:\n    host = os.environ['A']\n    url = host.strip()\n    limit = 6 * 7",
            "class S:\n  def __init__(self):\n    self.url = os.environ['A']\n    self.limit = 6 * 7\nX = S()",
            FROZEN + "    url: str = field(default_factory=lambda: os.environ['A'])\n    limit: int = 6 * 7\nX = S()",
            FROZEN + "    url: str\n    limit: int\nX = S(url=os.environ['A'], limit=6 * 7)",
            "import types\nX = types.SimpleNamespace(url=os.environ['A'], limit=6 * 7)",
        ]
        for definition in definitions:
            self.check(
                definition, ["X.limit, name.url"], ["X.url", "X.url is None", "X", "X.__dict__", "getattr(X, name)"]
            )

    def test_a_method_reads_members_too(self) -> None:
        definition = """
class S:
    url = os.environ["A"]
    limit = 6 * 7
    def large(self, n): return n > self.limit
    def link(self): return self.url
    def all(self): return vars(self)
X = S()"""
        self.check(definition, ["X.large(1)"], ["X.link()", "X.all()", "S()", "S().url"])
        getter = definition.replace("X = S()", "def get(): return S()\nX = get()")
        self.check(getter, ["X.limit", "get().large(1)"], ["X.url", "get().url", "get()", "get().link()"])

    def test_a_dict_may_mix_constants_and_the_environment(self) -> None:
        definition = "X = {'limit': 6 * 7, 'key': os.environ['A'], 'db': {'url': os.environ['B'], 'pool': 1}}"
        allowed = ["X['limit']", "X.get('limit', 0)", "X['db']['pool']", "name in X", "sorted(X['db'])"]
        self.check(definition, allowed, ["X['key']", "X.get('key')", "X[name]", "X['db']", "X.items()", "dict(X)"])

    def test_a_table_may_hold_functions_that_only_steps_call(self) -> None:
        tool = "def search(): return 6 * 7\ndef fetch(): return httpx.get('a')\n"
        table = tool + "X = {'s': {'about': 'a', 'run': search}, 'f': {'about': 'b', 'run': fetch}}"
        self.check(table, ["X[name]['about']", "X['s']['run']()", "list(X.keys())"], ["X[name]['run']()"])
        registry = "X = {}\ndef tool(f):\n    X[f.__name__] = f\n    return f\n" + tool.replace("def ", "@tool\ndef ")
        self.check(registry, ["name in X, search()"], ["X[name]()", "fetch()"])
        by_name = tool + "X = {each.__name__: each for each in (search, fetch)}"
        self.check(by_name, ["name in X, search()"], ["X[name]()", "fetch()"])


class StepsFromExpressions(Case):
    def test_only_the_signature_is_kept(self) -> None:
        head = """
from functools import partial
client = httpx.Client(os.environ["A"])
def fetch(client: httpx.Client, url: str, tries: int = 1) -> str: return client.get(url)
def make(client):
    def run(url: str) -> str: return client.get(url)
    return run
class Api:
    def __call__(self, url: str) -> str: return client.get(url)
bound = partial(fetch, client)
def declare(name, key): return step(name=name)(partial(fetch, httpx.Client(key)))
"""
        cases = {
            "step(partial(fetch, client))": "name='fetch'",
            "step(bound)": "(url: str, tries: int=1) -> str",
            "{'a': step(name='a')(partial(fetch, client=client, tries=int(os.environ['B'])))}": "(url: str) -> str",
            "step(httpx.traced(bound))": "name='fetch'",
            "step(make(client))": "name='run'",
            "step(name='a')(Api())": "(url: str) -> str",
            "[step(partial(each, client)) for each in [fetch]]": "partial(each, None)",
            "declare('a', os.environ['B'])": "declare('a', None)",
        }
        for value, kept in cases.items():
            with self.subTest(value):
                self.cut(self.app(FLOW.format(f"{head}X = {value}", "X")), keeps=(kept,), drops=("environ",))
