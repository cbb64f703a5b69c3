"""Recognises statements that change a package's own state, such as `pricing.configure(limit=5)`."""

import ast

from .parts import Part
from .rules import HARMLESS_PACKAGES, PACKAGES_WITH_OUTPUT_SETTINGS, is_package
from .syntax import dotted, root
from .variables import Variables, own_nodes


def configured_packages(part: Part, variables: Variables) -> set[str]:
    packages: set[str] = set()
    for node in own_nodes(part):
        if name := _changed_name(node):
            external = variables.resolve(part, name).external
            packages.update(each.partition(".")[0] for each in external if is_package(each))
    return packages - HARMLESS_PACKAGES - PACKAGES_WITH_OUTPUT_SETTINGS


def _changed_name(node: ast.AST) -> str | None:
    match node:
        case ast.Expr(ast.Call(ast.Name("setattr" | "delattr"), [owner, *_])):
            return root(owner)
        case ast.Expr(ast.Call(function)):  # A function that is called for no result is called for what it changes.
            return dotted(function)
        case ast.Attribute(ctx=ast.Store() | ast.Del()) | ast.Subscript(ctx=ast.Store() | ast.Del()):
            return root(node)
    return None
