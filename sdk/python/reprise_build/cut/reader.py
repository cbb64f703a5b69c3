"""Parses a project's modules, and divides them into parts."""

import ast
import gc
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..errors import BuildError
from ..project import Project
from .callables import replace_callables
from .member_syntax import find_members
from .mistakes import check_module
from .names import Names
from .parts import Binding, Kind, Module, Part
from .steps import Steps
from .syntax import defined_name, imported, in_scope, never_true
from .uses import UseFinder


def read_modules(project: Project) -> Names:
    gc.disable()  # It would search the trees again and again, and the script is short-lived.
    modules = {
        name: _parse(name, path, path.relative_to(project.folder).as_posix())
        for name, path in project.modules().items()
    }
    names, steps = _index(modules, native_by_default=project.native_by_default)
    replaced = [replace_callables(module, names, steps) for module in modules.values()]
    if any(replaced):
        names, steps = _index(modules, native_by_default=project.native_by_default)
    for module in modules.values():
        check_module(module, names, steps)
        module.members = find_members(module, names)
        UseFinder(module, names, steps).read_module()
    return names


def read_packages(files: Mapping[str, Path]) -> Names:
    """Reads packages, by the paths of their files. A file that this Python cannot parse is left out."""
    modules = {}
    for shown, path in sorted(files.items()):
        name = module_name(shown)
        with suppress(BuildError):
            modules[name] = _parse(name, path, shown)
    names, steps = _index(modules, native_by_default=False)
    for module in modules.values():
        UseFinder(module, names, steps).read_module()
    return names


def module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _index(modules: dict[str, Module], *, native_by_default: bool) -> tuple[Names, Steps]:
    for module in modules.values():
        module.parts, module.bindings = [], {}
        _divide(module, module.tree.body, None)
    names = Names(modules)
    return names, Steps(names, native_by_default=native_by_default)


def _parse(name: str, path: Path, shown: str) -> Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(path.read_bytes(), shown)
    except SyntaxError as error:
        raise BuildError(f"{shown}:{error.lineno}: {error.msg}\n    {(error.text or '').strip()}") from None
    except ValueError as error:
        raise BuildError(f"{shown}: {error}") from None
    return Module(name, shown, tree, is_package=path.name == "__init__.py")


def _divide(module: Module, statements: list[ast.stmt], parent: Part | None) -> None:
    for statement in statements:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            for alias in statement.names:
                name, _ = imported(module, statement, alias)
                _bind_import(_add(module, alias, Kind.IMPORT, name, parent), statement, alias)
            continue
        part = _add(module, statement, Kind.STATEMENT, _label(statement), parent)
        if statement is module.tree.body[0] and ast.get_docstring(module.tree):
            module.bindings["__doc__"] = [Binding(part, statement)]
        elif isinstance(statement, ast.If):
            if never_true(statement.test):
                for each in statement.body:
                    _add(module, each, Kind.UNUSED, "", part)
            else:
                _bind(part, statement.test)
                _divide(module, statement.body, part)
            _divide(module, statement.orelse, part)
        elif isinstance(statement, ast.For):
            _bind(part, statement.target)
            _divide(module, statement.body + statement.orelse, part)
        else:
            _bind(part, statement)


def _add(module: Module, node: ast.stmt | ast.alias, kind: Kind, label: str, parent: Part | None) -> Part:
    module.parts.append(part := Part(module, node, kind, label, node.lineno, parent))
    return part


def _bind(part: Part, within: ast.AST) -> None:
    for node in in_scope([within]):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                _bind_import(part, node, alias)
        elif name := defined_name(node):
            is_whole_target = isinstance(within, ast.Assign) and node in within.targets
            part.module.bindings.setdefault(name, []).append(Binding(part, within if is_whole_target else node))


def _bind_import(part: Part, statement: ast.Import | ast.ImportFrom, alias: ast.alias) -> None:
    name, target = imported(part.module, statement, alias)
    submodule = alias.name if isinstance(statement, ast.Import) and not alias.asname else None
    part.module.bindings.setdefault(name, []).append(Binding(part, statement, target, submodule))


def _label(statement: ast.stmt) -> str:
    """What an error calls the statement."""
    match statement:
        case ast.Assign([target, *_]) | ast.AnnAssign(target) | ast.AugAssign(target):
            return ast.unparse(target)
        case ast.Expr(ast.Call(function)):
            return f"{ast.unparse(function)}(…)"
    return defined_name(statement) or type(statement).__name__.lower()
