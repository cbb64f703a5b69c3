"""What workflow code may not reach, and what is known about the standard library."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

WhyNative = Callable[[str], str | None]
"""Says why the package of a dotted name cannot be in the component, if it cannot."""

CHANGING_METHODS = {
    *("add", "append", "appendleft", "clear", "discard", "extend", "insert", "pop", "popitem", "register", "remove"),
    *("reverse", "setdefault", "sort", "update", "query", "state"),
}
CHANGING_FUNCTIONS = {
    *("delattr", "heapify", "heappop", "heappush", "insort", "insort_left", "insort_right", "setattr", "shuffle"),
    *("__setattr__", "delitem", "iadd", "iconcat", "ior", "setitem"),
}
"""These change their first argument."""
LOGGING_METHODS = {
    *("addFilter", "addHandler", "basicConfig", "setLevel"),
    *("critical", "debug", "error", "exception", "info", "log", "warning"),
}
PLAIN_METHOD_DECORATORS = {
    *("abstractmethod", "asynccontextmanager", "cache", "cached_property", "classmethod", "contextmanager"),
    *("lru_cache", "override", "property", "setter", "staticmethod"),
}

MODULES_WITH_SETTINGS = {"calendar", "codecs", "csv", "decimal", "locale", "mimetypes"}
"""A statement that changes one of these changes the results of workflow code that uses it."""
MODULES_WITH_OUTPUT_SETTINGS = {"logging", "warnings"}
"""A statement that changes one of these only changes what is printed."""
INTERPRETER_SETTINGS = {"sys.set_int_max_str_digits", "sys.setrecursionlimit"}
"""These affect all workflow code, whatever it uses."""
INTERPRETER = "<interpreter>"
"""The symbol that they change."""

HARMLESS_PACKAGES = {"annotated_types", "pydantic", "typing_extensions"}
"""These are known to leave their arguments as they are, and have no settings."""
PACKAGES_WITH_OUTPUT_SETTINGS = {"click", "colorama", "loguru", "rich", "structlog"}
"""A statement that calls one of these only prints, or changes what is printed."""

PURE_MODULES = {
    *("abc", "array", "base64", "binascii", "bisect", "calendar", "cmath", "collections", "contextvars", "copy"),
    *("copyreg", "csv", "dataclasses", "datetime", "decimal", "enum", "fractions", "functools", "heapq", "itertools"),
    *("json", "math", "numbers", "operator", "re", "statistics", "string", "struct", "textwrap", "types", "typing"),
    *("unicodedata", "weakref", "contextlib.contextmanager", "contextlib.suppress", "urllib.parse"),
}
"""These only compute, and work in WebAssembly."""
OUTSIDE_BUILTINS = {
    *("__file__", "__import__", "breakpoint", "eval", "exec", "exit", "globals", "help", "input", "locals", "open"),
    *("print", "quit", "vars"),
}
"""These reach the outside world, or names that may have been left out."""

LOOK_UP_BY_TEXT = {"globals", "eval", "exec"}
IMPORT_BY_TEXT = {"importlib.import_module", "pkgutil.iter_modules", "pkgutil.walk_packages"}

ENVIRONMENT_FIX = "Read the setting in a step and return it, or put it in the workflow's input."

_ENVIRONMENT = [
    *("os.environ", "os.environb", "os.getenv", "os.getenvb", "os.putenv", "os.path.expanduser", "os.path.expandvars"),
    *("pathlib.Path.home", "sys.argv", "decouple", "dotenv", "dynaconf", "environ", "environs", "pydantic_settings"),
]
_NATIVE_ONLY = [
    *("bz2", "ctypes", "curses", "dbm", "fcntl", "ftplib", "getpass", "grp", "imaplib", "lzma", "mmap"),
    *("poplib", "pwd"),
    *("multiprocessing", "readline", "resource", "shelve", "smtplib", "socket", "socketserver", "sqlite3", "ssl"),
    *("subprocess", "termios", "tkinter", "webbrowser", "xmlrpc", "http.client", "http.server", "urllib.request"),
    *("logging.FileHandler", "logging.config", "logging.handlers", "threading.Thread", "threading.Timer"),
    *("concurrent.futures.ProcessPoolExecutor", "concurrent.futures.ThreadPoolExecutor"),
    *("reprise.client", "reprise.testing", "reprise_client"),
]


@dataclass(frozen=True)
class Violation:
    name: str
    """What is reached, such as `os.environ` or `numpy`."""
    problem: str
    fix: str
    is_environment: bool = False
    links: Sequence[str] = ()
    """How the chain of names goes on inside a package."""


def is_within(name: str, prefixes: Iterable[str]) -> str | None:
    return next((prefix for prefix in prefixes if f"{name}.".startswith(f"{prefix}.")), None)


def is_package(name: str) -> bool:
    first = name.partition(".")[0]
    return first not in sys.stdlib_module_names and first != "reprise"


class Rules:
    def __init__(self, why_native: WhyNative, forbidden: Mapping[str, Violation]) -> None:
        """`forbidden` has the dotted names that depend on what a package read from the environment."""
        self._why_native = why_native
        self._forbidden = forbidden
        self._check_any_use = cache(self._check)

    def check(self, name: str, *, is_import: bool) -> Violation | None:
        if name in self._forbidden and not is_import:
            return self._forbidden[name]
        return self._check_any_use(name)

    def _check(self, name: str) -> Violation | None:
        if found := is_within(name, _ENVIRONMENT):
            return Violation(found, f"the environment, through `{found}`", ENVIRONMENT_FIX, is_environment=True)
        fix = "Move that use into a native step, and have the step return plain values."
        if found := is_within(name, _NATIVE_ONLY):
            return Violation(found, f"`{found}`, which does not work in WebAssembly", fix)
        if is_package(name) and (reason := self._why_native(name)):
            package = name.partition(".")[0]
            return Violation(package, f"`{package}`, which only native steps can use ({reason})", fix)
        return None
