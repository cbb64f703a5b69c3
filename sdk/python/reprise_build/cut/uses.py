"""Notes which names each part of a module uses, and makes parts of the functions in it."""

import ast
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from . import syntax
from .access import Access
from .changes import ChangeFinder
from .names import Names
from .parts import Function, How, Kind, Module, Part, Role, Scope, Use
from .rules import CHANGING_FUNCTIONS, CHANGING_METHODS, LOGGING_METHODS, PLAIN_METHOD_DECORATORS
from .scopes import Locals, Scopes
from .steps import WORKFLOW_DECLARERS, WORKFLOW_METHODS, Factory, Steps
from .syntax import callee, dotted


class UseFinder(ast.NodeVisitor):
    def __init__(self, module: Module, names: Names, steps: Steps) -> None:
        self._module = module
        self._names = names
        self._steps = steps
        self._access = Access(module)
        self._scopes = Scopes(module)
        self._changes = ChangeFinder(module, names, self._scopes)
        self._class: ast.ClassDef | None = None
        self._part: Part

    def read_module(self) -> None:
        self._parts = {part.node: part for part in self._module.parts}
        self._read_top_level(self._module.tree.body)

    def _read_top_level(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                for alias in statement.names:
                    self._part = self._parts[alias]
                    self._use_import(statement, alias)
                continue
            self._part = self._parts[statement]
            if isinstance(statement, ast.If):
                self.visit(statement.test)
                if not syntax.never_true(statement.test):
                    self._read_top_level(statement.body)
                self._read_top_level(statement.orelse)
            elif isinstance(statement, ast.For):
                self.visit(statement.iter)
                # Within the loop, its variable is not that of another loop with the same name.
                with self._scopes.enter(self._scopes.locals_of([statement.target])):
                    self._scopes.assign(statement.target, _any_item(statement.iter))
                    self._read_top_level(statement.body + statement.orelse)
            else:
                self.visit(statement)

    # Parts and their uses.

    def _child(self, node: ast.AST, kind: Kind, label: str, line: int) -> Part:
        self._part.children.append(child := Part(self._module, node, kind, label, line, self._part))
        return child

    @contextmanager
    def _within(self, part: Part) -> Iterator[None]:
        outer, self._part = self._part, part
        yield
        self._part = outer

    def _use(self, name: str, how: How, line: int) -> None:
        self._part.attributes.update(name.split(".")[1:])
        if use := self._scopes.as_use(name, how, line):
            self._part.uses.append(use)

    def _read(self, name: str, node: ast.expr) -> None:
        self._part.attributes.update(name.split(".")[1:])
        if self._class is not None and name.partition(".")[0] == "__class__":
            name = name.replace("__class__", self._class.name, 1)
        if use := self._scopes.as_use(name, How.READ, node.lineno):
            self._part.uses.append(self._access.describe(use, node))
        self._read_class_variable(name, node.lineno)

    def _read_class_variable(self, name: str, line: int) -> None:
        """In the body of a class, its members have plain names."""
        if self._class is None or not self._scopes.innermost.is_class:
            return
        if (self._class.name, (name.partition(".")[0],)) in self._module.members.values():
            self._part.uses.append(Use(f"{self._class.name}.{name}", Scope.MODULE, How.READ, line))

    def _change(self, node: ast.expr, changed: ast.expr | None = None) -> None:
        self._changes.note(self._part, self._class, node, changed)

    def _inspect(self, node: ast.expr) -> None:
        value = (
            self._scopes.value_of(node.id) if isinstance(node, ast.Name) and self._scopes.defining(node.id) else node
        )
        if isinstance(value, ast.Await):
            value = value.value
        if isinstance(value, ast.Call) and (name := syntax.root(value)):
            self._use(name, How.INSPECT, node.lineno)

    def _visit_all(self, nodes: Iterable[ast.AST | None]) -> None:
        for node in filter(None, nodes):
            self.visit(node)

    def visit(self, node: ast.AST) -> None:
        if isinstance(node, ast.stmt) and node in self._scopes.innermost.factory.statements:
            self._child(node, Kind.UNUSED, "", node.lineno)
        elif isinstance(node, ast.expr) and node in self._module.members:
            owner, path = self._module.members[node]
            label = ".".join([owner, *(key if isinstance(key, str) else "…" for key in path)])
            with self._within(self._child(node, Kind.MEMBER, label, node.lineno)):
                super().visit(node)
        else:
            super().visit(node)

    # Expressions.

    def visit_Name(self, node: ast.Name) -> None:
        if isinstance(node.ctx, ast.Load):
            self._read(node.id, node)
        elif isinstance(node.ctx, ast.Del) or (self._part.kind is Kind.BODY and not self._scopes.defining(node.id)):
            self._use(node.id, How.CHANGE, node.lineno)

    def visit_Attribute(self, node: ast.Attribute) -> None:
        self._part.attributes.add(node.attr)
        self._inspect(node.value)
        if not isinstance(node.ctx, ast.Load):
            self._change(node, node.value)
        elif node.attr in CHANGING_METHODS:
            self._part.changes_captured = True
        if name := dotted(node):
            self._read(name, node)
        else:
            self.visit(node.value)

    def visit_Subscript(self, node: ast.Subscript) -> None:
        self._inspect(node.value)
        if not isinstance(node.ctx, ast.Load):
            self._change(node, node.value)
        self._visit_all([node.value, node.slice])

    def visit_Call(self, node: ast.Call) -> None:
        if name := dotted(node):
            self._read(name, node)
            self._visit_all(node.args[2:])
            return
        self._part.calls.append(node)
        name = dotted(node.func)
        if isinstance(node.func, ast.Attribute):
            self._inspect(node.func.value)
            if node.func.attr in CHANGING_METHODS:
                self._change(node.func.value)
        match node.args:
            case [owner, ast.Constant(str(attribute)), *_] if name in ("setattr", "delattr"):
                self._change(ast.copy_location(ast.Attribute(owner, attribute, ast.Store()), node), owner)
            case [first, *_] if name and name.rpartition(".")[2] in CHANGING_FUNCTIONS:
                self._change(first)
            case [first, *_] if name and name.partition(".")[0] in ("dict", "list", "set"):
                if name.partition(".")[2] in CHANGING_METHODS:
                    self._change(first)
        if name in ("map", "filter") and node.args and (function := dotted(node.args[0])):
            self._use(function, How.CALL, node.lineno)
        if name == "logging.basicConfig" and any(keyword.arg == "filename" for keyword in node.keywords):
            self._use("logging.FileHandler", How.CALL, node.lineno)

        unused = self._unused_arguments(node, name)
        passed = []
        for position, argument in syntax.call_arguments(node):
            given = dotted(argument)
            if given and argument not in unused and (use := self._scopes.as_use(given, How.PASS, argument.lineno)):
                passed.append((position, use))
        self._part.uses += [use for _, use in passed]
        if name is None:
            self.visit(node.func)
        else:
            self._read_class_variable(name, node.lineno)
            self._part.attributes.update(name.split(".")[1:])
            if call := self._scopes.as_use(name, How.CALL, node.lineno):
                if isinstance(node.func, ast.Attribute) and node.func.attr in ("get", "keys"):
                    call = self._access.describe(call, node.func.value)
                wanted = self._access.result_attribute(node)
                self._part.uses.append(replace(call, arguments=tuple(passed), result_attribute=wanted))
        for argument in [*node.args, *(keyword.value for keyword in node.keywords)]:
            if argument in unused:
                self._child(argument, Kind.UNUSED, "", argument.lineno)
            else:
                self.visit(argument)

    def _unused_arguments(self, call: ast.Call, name: str | None) -> set[ast.expr]:
        """Those that a factory takes only for the body of a native step."""
        if name is None or self._scopes.defining(name):
            return set()
        meaning = self._names.resolve(self._module, name)
        if len(meaning.definitions) != 1 or meaning.attribute:
            return set()
        function, module = meaning.definitions[0].node, meaning.definitions[0].part.module
        if not isinstance(function, Function) or function.decorator_list:
            return set()
        unused = self._steps.factory(module, function).parameters
        return {value for place, value in syntax.call_arguments(call) if syntax.parameter_at(function, place) in unused}

    def _visit_comprehension(self, node: ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp) -> None:
        self.visit(node.generators[0].iter)
        with self._scopes.enter(self._scopes.locals_of([each.target for each in node.generators])):
            self._visit_all([node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt])
            self._visit_all(each.iter for each in node.generators[1:])
            self._visit_all(test for each in node.generators for test in each.ifs)

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _visit_comprehension  # noqa: N815

    def _visit_annotation(self, node: ast.expr) -> None:
        match node:
            case ast.Constant(str(text)):
                with suppress(SyntaxError, ValueError):
                    quoted = ast.parse(text.strip(), mode="eval").body
                    self._visit_annotation(ast.increment_lineno(quoted, node.lineno - 1))
            case ast.Subscript(generic, inside):
                self.visit(generic)
                items = inside.elts if isinstance(inside, ast.Tuple) else [inside]
                types = {"Literal": 0, "Annotated": 1}.get((dotted(generic) or "").rpartition(".")[2], len(items))
                for item in items[:types]:
                    self._visit_annotation(item)
                self._visit_all(items[types:])
            case ast.BinOp(left, _, right):
                self._visit_annotation(left)
                self._visit_annotation(right)
            case _:
                self.visit(node)

    # Statements.

    def visit_Expr(self, node: ast.Expr) -> None:
        """A method that is called for no result is called for what it changes."""
        if isinstance(node.value, ast.Call):
            function = node.value.func
            if isinstance(function, ast.Attribute) and function.attr not in LOGGING_METHODS:
                self._change(function, function.value)
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        if isinstance(node.value, ast.Subscript) and node.value not in self._module.members:
            self._visit_annotation(node.value)  # It may be a type, as in `Channel["Order"]`.
        else:
            self.visit(node.value)
        for target in node.targets:
            self.visit(target)
            self._scopes.assign(target, node.value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._change(node.target)
        self._visit_all([node.target, node.value])

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        # Only those of a class are ever read, because the component's Python evaluates annotations on demand.
        if self._scopes.innermost.is_class:
            self._visit_annotation(node.annotation)
        if node.value is not None:
            self._visit_all([node.value, node.target])
            self._scopes.assign(node.target, node.value)

    def visit_Nonlocal(self, _: ast.Nonlocal) -> None:
        self._part.changes_captured = True

    def visit_For(self, node: ast.For) -> None:
        self._scopes.assign(node.target, _any_item(node.iter))
        self.generic_visit(node)

    def _visit_import(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            self._use_import(node, alias)

    visit_Import = visit_ImportFrom = _visit_import  # noqa: N815

    def _use_import(self, statement: ast.Import | ast.ImportFrom, alias: ast.alias) -> None:
        name = alias.name if isinstance(statement, ast.Import) else syntax.imported(self._module, statement, alias)[1]
        self._part.uses.append(Use(name, Scope.ABSOLUTE, How.IMPORT, alias.lineno))

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        for decorator in node.decorator_list:
            self._visit_decorator(decorator)
        for base in [*node.bases, *(keyword.value for keyword in node.keywords)]:
            self._visit_annotation(base)
            if name := syntax.root(base):
                self._use(name, How.PASS, base.lineno)
                self._use(name, How.CALL, base.lineno)  # for `__init_subclass__` and metaclasses
        self._visit_all(getattr(node, "type_params", ()))
        outer, self._class = self._class, node
        # A class's own name hides the module's only once it has been given a value.
        with self._scopes.enter(scope := Locals(is_class=True)):
            for statement in node.body:
                self.visit(statement)
                if not isinstance(statement, ast.AnnAssign):
                    scope.names |= self._scopes.locals_of([statement]).names
        self._class = outer

    def _visit_decorator(self, decorator: ast.expr) -> None:
        self.visit(decorator)
        if name := dotted(decorator):
            self._use(name, How.CALL, decorator.lineno)
        if isinstance(owner := callee(decorator), ast.Attribute):
            self._change(owner, owner.value)  # as `@checkout.update` and `@registry.add` do

    def visit_Lambda(self, node: ast.Lambda) -> None:
        self._visit_all([*node.args.defaults, *node.args.kw_defaults])
        self._visit_body(self._child(node, Kind.BODY, "lambda", node.lineno), node, [node.body], Factory())

    def _visit_function(self, node: Function) -> None:
        body = self._child(node, Kind.BODY, node.name, node.lineno)
        body.role = self._role(node)
        for decorator in node.decorator_list:
            part = self._child(decorator, Kind.DECORATOR, node.name, decorator.lineno)
            part.body, part.role = body, self._steps.role(self._module, decorator) or Role.FUNCTION
            with self._within(part):
                self._visit_decorator(decorator)
        for annotation in filter(None, [*(each.annotation for each in syntax.parameters(node)), node.returns]):
            part = self._child(annotation, Kind.ANNOTATION, node.name, annotation.lineno)
            part.body = body
            with self._within(part):
                self._visit_annotation(annotation)

        factory = self._steps.factory(self._module, node)
        for parameter, default in syntax.defaults(node):
            if parameter.arg in factory.parameters and body.role is Role.FUNCTION:
                self._child(default, Kind.UNUSED, "", default.lineno)
            else:
                self.visit(default)
        self._visit_all(getattr(node, "type_params", ()))
        self._visit_body(body, node, node.body, factory)

    visit_FunctionDef = visit_AsyncFunctionDef = _visit_function  # noqa: N815

    def _visit_body(self, body: Part, node: Function | ast.Lambda, code: Sequence[ast.AST], factory: Factory) -> None:
        scope = self._scopes.locals_of(code)
        scope.parameters = {parameter.arg for parameter in syntax.parameters(node)}
        scope.names |= scope.parameters
        scope.values = {parameter.arg: default for parameter, default in syntax.defaults(node)}
        scope.factory = factory
        with self._within(body), self._scopes.enter(scope):
            self._visit_all(code)

    def _role(self, node: Function) -> Role:
        for decorator in node.decorator_list:
            if role := self._steps.role(self._module, decorator):
                return role
        scope = self._scopes.innermost
        if node in scope.factory.steps:
            return Role.NATIVE_STEP
        decorators = [dotted(callee(decorator)) or "" for decorator in node.decorator_list]
        words = {name.rpartition(".")[2] for name in decorators}
        if scope.is_class:
            is_hook = node.name == "model_post_init" or (node.name.startswith("_") and node.name.endswith("_"))
            return Role.REQUIRED if is_hook or words - PLAIN_METHOD_DECORATORS else Role.METHOD
        meanings = [self._names.resolve(self._module, name) for name in decorators]
        if words & WORKFLOW_METHODS or any(meaning.external & WORKFLOW_DECLARERS for meaning in meanings):
            return Role.REQUIRED
        return Role.REQUIRED if node.name in scope.called and not decorators else Role.FUNCTION


def _any_item(items: ast.expr) -> ast.expr:
    """What the variable of a loop is taken from."""
    if isinstance(items, ast.Tuple | ast.List):
        return ast.BoolOp(ast.Or(), items.elts)
    return ast.Subscript(items, ast.Constant(0)) if dotted(items) else items
