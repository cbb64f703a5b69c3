"""Writes the parts of a module that are kept. Each statement stays on its line, so stack traces stay true."""

import ast
from typing import Any

from .names import Names
from .parts import Function, Kind, Module, Part
from .selection import Selection
from .syntax import first_line, imported


def write_module(module: Module, names: Names, selection: Selection) -> str:
    """This changes the module's tree."""
    exported = module.exported if module.name in names.star_imported else None
    tree = _Remover(module, names, selection).visit(module.tree)
    if module in selection.searched and "__getattr__" not in module.bindings:
        gone = [name for name, each in module.bindings.items() if not any(b.part in selection.kept for b in each)]
        tree.body += ast.parse(f"__getattr__ = __reprise_guard__(__name__, {sorted(gone)!r})").body if gone else []
    if exported is not None:
        tree.body += ast.parse(f"__all__ = [name for name in {exported!r} if name in globals()]").body
    return _on_original_lines(tree)


class _Remover(ast.NodeTransformer):
    def __init__(self, module: Module, names: Names, selection: Selection) -> None:
        self._module = module
        self._names = names
        self._with_code = {part.module for part in selection.kept if part.kind is Kind.STATEMENT}
        parts = [each for part in module.parts for each in (part, *part.descendants()) if each not in selection.kept]
        self._emptied = {part.node: part for part in parts if part.kind is Kind.BODY}
        self._removed = {part.node: part for part in parts if part.kind is not Kind.BODY}

    def visit(self, node: ast.AST) -> Any:
        if part := self._removed.get(node):
            return _replacement(part)
        if isinstance(node, ast.Import | ast.ImportFrom):
            return self._visit_import(node)
        if node in self._emptied:
            _empty(self._emptied[node])
        self.generic_visit(node)
        if isinstance(node, ast.stmt | ast.ExceptHandler | ast.match_case) and getattr(node, "body", None) == []:
            vars(node)["body"] = [ast.Pass(lineno=0)]
        return node

    def _visit_import(self, node: ast.Import | ast.ImportFrom) -> list[ast.stmt]:
        if isinstance(node, ast.ImportFrom) and node.module == "__future__":
            return [node]
        removed = [alias for alias in node.names if alias in self._removed]
        node.names = [alias for alias in node.names if alias not in self._removed]
        if node.names:
            return [node]
        # The project's modules still load in their order, because one may fill in what another reads.
        targets = [
            alias.name if isinstance(node, ast.Import) else imported(self._module, node, alias)[1] for alias in removed
        ]
        modules = [module for target in targets for module in self._names.resolve(None, target).loaded]
        loaded = dict.fromkeys(each.name for each in modules if each in self._with_code and each is not self._module)
        if not loaded:
            return []
        loading = ast.parse(", ".join(f"__import__({name!r})" for name in loaded)).body[0]
        return [ast.copy_location(loading, node)]


def _replacement(part: Part) -> ast.AST | None:
    if part.kind is Kind.UNUSED and isinstance(part.node, ast.expr):
        return ast.Constant(None)
    if part.kind is Kind.MEMBER:
        return ast.Call(ast.Name("__reprise_member__", ast.Load()), [ast.Constant(part.title())], [])
    return ast.Name("__reprise_opaque__", ast.Load()) if part.kind is Kind.ANNOTATION else None


def _empty(part: Part) -> None:
    call = ast.Call(ast.Name("__reprise_removed__", ast.Load()), [ast.Constant(part.title())], [])
    if isinstance(part.node, Function):
        docstring = part.node.body[:1] if ast.get_docstring(part.node) else []  # It may describe a model's tool.
        part.node.body = [*docstring, ast.Expr(call, lineno=0)]
    elif isinstance(part.node, ast.Lambda):
        part.node.body = call


def _statements(tree: ast.AST) -> list[ast.stmt]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]


def _on_original_lines(tree: ast.Module) -> str:
    text = ast.unparse(tree)
    written = ast.parse(text)
    pairs = zip(_statements(written), _statements(tree), strict=True)
    wanted = {first_line(new): first_line(old) for new, old in pairs}
    in_strings = {
        line
        for node in ast.walk(written)
        if isinstance(node, ast.Constant | ast.JoinedStr)
        for line in range(node.lineno + 1, (node.end_lineno or 0) + 1)
    }
    blocks = (getattr(node, name, None) for node in ast.walk(written) for name in ("body", "orelse", "finalbody"))
    alone = [block[0] for block in blocks if isinstance(block, list) and len(block) == 1]
    joinable = {
        each.lineno for each in alone if each.col_offset and not hasattr(each, "body") and not hasattr(each, "cases")
    }

    lines: list[str] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if number in joinable and wanted[number] <= len(lines):  # as in `def nothing(): ...`
            lines[-1] += f" {line.lstrip()}"
        elif line or number in in_strings:
            lines += [""] * (wanted.get(number, 0) - len(lines) - 1)
            lines.append(line)
    return "\n".join(lines) + "\n"
