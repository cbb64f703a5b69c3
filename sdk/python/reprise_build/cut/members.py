"""Which members of a dict or of a class of settings a use reads, so that workflow code can do without the rest.

A member may be left out only while every use of its owner shows which member it reads. A use that passes the whole
owner on needs them all.
"""

import ast

from .member_syntax import (
    class_called,
    class_members,
    functions_by_name,
    is_namespace,
    returned_function,
    table_filled_by,
)
from .names import Meaning, Names
from .parts import Binding, Function, How, Kind, Part, Role, Scope, Use
from .paths import ANY, Path, may_be_same
from .syntax import all_arguments, callee, defined_name, dotted, in_scope, parameter_at


class Members:
    """Says which members a use reads."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._by_owner: dict[str, list[tuple[Path, Part]]] = {}
        self._attributes: dict[str, set[str]] = {}
        """For each class or object, the attributes in its source. Any other, such as `__dict__`, reads all."""
        self._classes: dict[str, str] = {}
        """The class of each variable that holds an object, and of each function that only returns one."""
        self._unread: set[tuple[Part, str]] = set()
        """A part and a symbol that it only hands on to another owner of the same members."""
        statements = [part for module in names.modules.values() for part in module.parts]
        for read in (
            self._read_definition,
            self._read_getter,
            self._read_object,
            self._read_registration,
            self._read_table,
        ):
            for statement in statements:
                read(statement)
        self.parts = {part for members in self._by_owner.values() for _, part in members}

    def _read_definition(self, statement: Part) -> None:
        for part in statement.descendants():
            if part.kind is Kind.MEMBER:
                name, path = part.module.members[part.node]
                self._by_owner.setdefault(f"{part.module.name}:{name}", []).append((path, part))
        if isinstance(statement.node, ast.ClassDef):
            defined = {defined_name(node) for node in in_scope(statement.node.body)}
            defined |= {str(path[0]) for _, path in class_members(statement.node)}
            self._attributes[_symbol(statement)] = set(filter(None, defined))

    def _read_getter(self, statement: Part) -> None:
        match statement.node:
            case ast.FunctionDef(
                body=[ast.Return(ast.Call() as call)] | [ast.Expr(ast.Constant()), ast.Return(ast.Call() as call)]
            ):
                is_plain = all((dotted(callee(each)) or "").endswith("cache") for each in statement.node.decorator_list)
                cls = class_called(statement.module, call, self._names)
                if is_plain and cls and not all_arguments(call):
                    self._share_members(statement.children[0], _symbol(statement), _symbol(cls.part))

    def _read_object(self, statement: Part) -> None:
        match statement.node:
            case ast.Assign([ast.Name()], ast.Call() as call) | ast.AnnAssign(ast.Name(), _, ast.Call() as call):
                symbol = _symbol(statement)
                maker = self._names.resolve(statement.module, dotted(call.func) or "")
                if is_namespace(statement.module, call, self._names):
                    self._attributes[symbol] = {keyword.arg for keyword in call.keywords if keyword.arg}
                elif len(maker.definitions) == 1 and not maker.attribute:
                    definition = maker.definitions[0]
                    is_getter = isinstance(definition.node, Function) and _symbol(definition.part) in self._classes
                    if is_getter or class_called(statement.module, call, self._names):
                        self._share_members(statement, symbol, _symbol(definition.part))

    def _share_members(self, part: Part, symbol: str, maker: str) -> None:
        if maker in self._attributes:
            self._attributes[symbol] = self._attributes[maker]
            self._by_owner.setdefault(symbol, []).extend(self._by_owner.get(maker, ()))
            self._classes[symbol] = self._classes.get(maker, maker)
            self._unread.add((part, maker))

    def _read_table(self, statement: Part) -> None:
        if not isinstance(statement.node, ast.Assign | ast.AnnAssign) or statement.node.value is None:
            return
        table = self._names.resolve(statement.module, statement.label)
        if len(table.definitions) != 1 or table.definitions[0].part is not statement:
            return
        if isinstance(statement.node, ast.Assign) and len(statement.node.targets) > 1:
            return
        for name in functions_by_name(statement.node.value):
            match self._names.resolve(statement.module, dotted(name) or "").definitions:
                case [Binding(function, ast.FunctionDef(decorator_list=[]) | ast.AsyncFunctionDef(decorator_list=[]))]:
                    self._add_function(function, table.symbols)
                    self._unread.add((statement, _symbol(function)))

    def _add_function(self, function: Part, tables: set[str]) -> None:
        """Its body is needed once code reads it, from a table or by its own name."""
        body = function.children[0]
        if tables and body.role is Role.FUNCTION and isinstance(function.node, Function):
            for symbol in tables:
                self._by_owner.setdefault(symbol, []).append(((ANY,), body))
            self._by_owner.setdefault(_symbol(function), []).append(((), body))

    def _read_registration(self, statement: Part) -> None:
        """A function whose decorator only puts it in a table, as `@tool` may, is a member of that table."""
        match statement.node:
            case ast.FunctionDef(decorator_list=[decorator]) | ast.AsyncFunctionDef(decorator_list=[decorator]):
                meaning = self._names.resolve(statement.module, dotted(callee(decorator)) or "")
            case _:
                return
        if len(meaning.definitions) != 1 or meaning.attribute:
            return
        register = meaning.definitions[0]
        function = returned_function(register.node) if isinstance(decorator, ast.Call) else register.node
        table = table_filled_by(function) if isinstance(function, Function) else None
        tables = self._names.resolve(register.part.module, table).symbols if table else set()
        self._add_function(statement, tables)

    def read_by(self, part: Part, use: Use, meaning: Meaning) -> list[Part]:
        if use.how not in (How.READ, How.CALL):
            return []
        found = []
        for symbol, words in sorted(meaning.paths | self._through_self(part, use)):
            is_handed_on = use.how is How.CALL or symbol not in self._attributes
            if (part, symbol) in self._unread and not words and is_handed_on:
                continue
            path, reads_values = self._path(symbol, words, use)
            for member_path, member in self._by_owner.get(symbol, ()):
                if all(map(may_be_same, path, member_path)) and (reads_values or len(member_path) <= len(path)):
                    found.append(member)
        return found

    def _path(self, symbol: str, words: tuple[str, ...], use: Use) -> tuple[Path, bool]:
        """The path that a use reads, and whether it reads the values there or only their keys."""
        if symbol in self._attributes:
            if use.is_assignment and len(words) == 1:
                return (), False
            if not words and use.result_attribute:
                words = (use.result_attribute,)
            return (words[:1] if words and words[0] in self._attributes[symbol] else ()), True
        if words in ((), ("get",), ("keys",)):
            return use.items, not use.reads_only_keys
        return (), True

    def _through_self(self, part: Part, use: Use) -> set[tuple[str, tuple[str, ...]]]:
        """In a method, `self.limit` may be read from the class or from any of its objects."""
        if use.scope is not Scope.PARAMETER:
            return set()
        method = part
        while method.parent is not None and method.parent.parent is not None:
            method = method.parent
        first, *words = use.name.split(".")
        if method.parent is None or not isinstance(method.parent.node, ast.ClassDef):
            return set()
        if not isinstance(method.node, Function | ast.Lambda) or parameter_at(method.node, 0) != first:
            return set()
        cls = _symbol(method.parent)
        objects = [symbol for symbol, its_class in self._classes.items() if its_class == cls]
        return {(symbol, tuple(words)) for symbol in [cls, *objects]}


def _symbol(statement: Part) -> str:
    return f"{statement.module.name}:{statement.label}"
