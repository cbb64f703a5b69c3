"""Finds the parts of a project that its component needs."""

import ast
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import replace

from ..errors import BuildError
from .effects import Effects
from .members import Members
from .names import Meaning, Names
from .parts import Function, How, Kind, Module, Part, Role, Use
from .precautions import Precautions
from .rules import IMPORT_BY_TEXT, INTERPRETER, LOOK_UP_BY_TEXT, Rules, Violation, is_package
from .steps import STEP_DECLARERS
from .syntax import first_line, is_jump_within, root
from .trails import Fault, Trail, link_for


class Selection:
    def __init__(self, names: Names, effects: Effects, rules: Rules, read_only_classes: Collection[str]) -> None:
        self._names = names
        self._effects = effects
        self._rules = rules
        self._read_only_classes = read_only_classes
        self._members = Members(names)
        self.kept: dict[Part, Trail] = {}
        self.packages: set[str] = set()
        self.used_names: set[str] = set()
        self.workflow_package_names: dict[str, str] = {}
        self.searched: set[Module] = set()
        """Modules in which workflow code may look a name up by its text."""
        self._loaded: set[Module] = set()
        self._symbols: dict[str, Trail] = {}
        self._attributes: dict[str, Trail] = {}
        self._queue: deque[Trail] = deque()
        self._undecided: dict[Part, Trail] = {}
        """Parts that are kept if they can be."""
        self._left_out: dict[Part, Fault] = {}
        self._statements = [part for module in names.modules.values() for part in module.parts]
        self._defined: dict[Part, list[str]] = {}
        for module in names.modules.values():
            for name, bindings in module.bindings.items():
                for binding in bindings:
                    self._defined.setdefault(binding.part, []).append(f"{module.name}:{name}")
        self._changers: dict[str, list[Part]] = {}
        self._overrides = self._overrides_in_scripts()
        self._roots = [part for part in self._statements if effects.of(part).declarers]
        self._imported = self._imported_by({part.module for part in self._roots})
        for part in self._statements:
            if part in self._overrides:
                continue
            for symbol in self._changed_by(part) | self._lent_by(part) | self._classes_lent_by(part):
                self._changers.setdefault(symbol, []).append(part)
        self._has_indirect_steps = any(map(self._makes_step_indirectly, self._every_part()))

    def select(self) -> None:
        self._queue.extend(map(Trail, self._roots))
        while self._queue:
            while self._queue:
                self._keep(self._queue.popleft())
            self._add_named_methods()
            self._add_changers()
            if not self._queue:
                self._keep_if_possible()
        self._add_precautions()

    def modules(self) -> list[Module]:
        kept = {part.module.name for part in self.kept} | {module.name for module in self._loaded}
        return [
            module
            for name, module in self._names.modules.items()
            if name in kept or any(each.startswith(f"{name}.") for each in kept)
        ]

    def presumed_steps(self) -> list[str]:
        return sorted(part.title() for part in self._emptied() if part.role is Role.FUNCTION)

    def explanations(self) -> dict[str, str]:
        return {part.title(): self._left_out[part].describe() for part in self._emptied()}

    def chains(self) -> dict[str, dict[int, list[str]]]:
        chains: dict[str, dict[int, list[str]]] = {}
        for part, trail in self.kept.items():
            if part.kind is Kind.STATEMENT and isinstance(part.node, ast.stmt):
                chains.setdefault(part.module.path, {})[first_line(part.node)] = list(dict.fromkeys(trail.links()))
        return chains

    def _emptied(self) -> list[Part]:
        return [part for part in self._left_out if part.kind is Kind.BODY and part not in self.kept]

    def _every_part(self) -> Iterator[Part]:
        for part in self._statements:
            yield part
            yield from part.descendants()

    def _overrides_in_scripts(self) -> set[Part]:
        """Such as `config.DRY_RUN = True`, in a module that declares nothing and that nothing imports."""
        used = {part.module for part in self._statements if self._effects.of(part).declarers}
        for part in self._every_part():
            for use in part.uses:
                meaning = self._names.of(part, use)
                if meaning.external & IMPORT_BY_TEXT or use.name == "__import__":
                    return set()
                used.update(module for module in meaning.loaded if module is not part.module)
        overrides = set()
        for part in self._statements:
            match part.node:
                case ast.Assign([ast.Attribute() as target]) | ast.AugAssign(ast.Attribute() as target):
                    is_imported = self._names.resolve(part.module, root(target) or "").imports
                    if is_imported and part.module not in used and not part.module.is_package:
                        overrides.add(part)
        return overrides

    def _makes_step_indirectly(self, part: Part) -> bool:
        """Whether it uses `step` in a way that does not show which function becomes the step."""
        if part.kind is Kind.DECORATOR and part.role is not Role.FUNCTION:
            return False
        if part.kind is Kind.DECORATOR and self._effects.is_under_step(part):
            return self._changes_signature(part)
        uses = [use for use in part.uses if use.how is not How.IMPORT]
        return any(self._names.of(part, use).external & STEP_DECLARERS for use in uses)

    def _imported_by(self, modules: set[Module]) -> set[Module]:
        unvisited = list(modules)
        while unvisited:
            for part in unvisited.pop().parts:
                loaded = {module for use in part.uses for module in self._names.of(part, use).loaded}
                unvisited += loaded - modules
                modules |= loaded
        return modules

    # What a part needs.

    def _keep(self, trail: Trail) -> None:
        part, earlier = trail.part, self.kept.get(trail.part)
        if earlier is not None:
            is_stricter = earlier.in_hosted_step and not trail.in_hosted_step
            if not is_stricter and not (earlier.is_precaution and not trail.is_precaution):
                return
        self.kept[part] = trail
        if fault := self._own_fault(trail):
            raise BuildError(fault.describe())
        for attribute in () if trail.is_precaution else part.attributes:
            self._attributes.setdefault(attribute, trail)
        for symbol in self._defined.get(part, ()):
            self._symbols.setdefault(symbol, trail)
        for use in part.uses:
            self._note(trail, use, self._names.of(part, use))
        self._queue.extend(self._needs(trail, is_dry_run=False))

    def _note(self, trail: Trail, use: Use, meaning: Meaning) -> None:
        self._loaded.update(meaning.loaded)
        self.packages.update(filter(is_package, meaning.external))
        if use.how not in (How.IMPORT, How.INSPECT):
            self.used_names.update(meaning.external)
        if not trail.in_hosted_step and not trail.is_precaution:
            for name in filter(is_package, meaning.external):
                self.workflow_package_names.setdefault(name, trail.part.place(use.line))
        for symbol in _with_namespaces(meaning.symbols) | {name.partition(".")[0] for name in meaning.external}:
            if symbol not in self._symbols:
                self._symbols[symbol] = trail.to(trail.part, link_for(trail.part, use))
        searched = [] if use.how is How.IMPORT else list(meaning.whole)
        if use.name in LOOK_UP_BY_TEXT:
            searched.append(trail.part.module)
        if meaning.external & IMPORT_BY_TEXT or use.name == "__import__":
            searched += self._names.modules.values()
        for module in set(searched) - self.searched:
            self.searched.add(module)
            self._loaded.add(module)
            definitions = [binding.part for bindings in module.bindings.values() for binding in bindings]
            self._undecided.update({part: trail.to(part) for part in definitions})
            # A look-up by text does not show which members it reads.
            members = [part for part in self._members.parts if part.module is module]
            members = [part for part in members if part.kind is Kind.BODY or part.parent in self.kept]
            self._queue.extend(trail.to(part) for part in sorted(members, key=lambda part: part.line))

    def _needs(self, trail: Trail, *, is_dry_run: bool) -> Iterator[Trail]:
        """The parts that cannot be left out if this one is kept. The rest of its children become undecided."""
        part = trail.part
        if part.parent is not None and (is_dry_run or part.parent not in self.kept):
            is_inner = part.kind in (Kind.STATEMENT, Kind.IMPORT)
            if is_inner or not is_dry_run:
                link = f"{part.place()}: `{part.label}` is within `{part.parent.label}`" if is_inner else None
                yield trail.to(part.parent, link)
        for use in part.uses:
            meaning, link = self._names.of(part, use), link_for(part, use)
            needed = [*meaning.imports, *(binding.part for binding in meaning.definitions)]
            needed += self._called_bodies(meaning) if use.how is How.CALL else []
            if is_dry_run:
                packages = {name.partition(".")[0] for name in meaning.external if is_package(name)}
                symbols = sorted(_with_namespaces(meaning.symbols) | packages)
                needed += [each for symbol in symbols for each in self._changers.get(symbol, ())]
            if use.how is How.INSPECT:
                needed = self._outputs(meaning)
            yield from (trail.to(each, link) for each in needed)
            for member in self._members.read_by(part, use, meaning):
                if member.kind is Kind.BODY and self._has_indirect_steps and not is_dry_run:
                    self._undecided[member] = trail.to(member, link)  # A loop over the table may make it a step.
                else:
                    yield trail.to(member, link)
        if isinstance(part.node, ast.For) and part.kind is Kind.STATEMENT:
            jumps = (each for each in part.module.parts if is_jump_within(each, part))
            yield from (trail.to(jump) for jump in jumps)
        for child in part.children:
            is_needed = self._is_needed(child, is_dry_run=is_dry_run)
            if is_needed:
                yield trail.to(child)
            elif is_needed is None and not is_dry_run:
                self._undecided[child] = trail.to(child)

    def _is_needed(self, child: Part, *, is_dry_run: bool) -> bool | None:
        """`None` means that it is kept if it can be."""
        if child.kind is Kind.UNUSED or (child.kind is Kind.BODY and child.role is Role.NATIVE_STEP):
            return False
        if child.kind is Kind.DECORATOR:
            if not self._effects.is_under_step(child):
                return True
            is_certain = child.body is not None and child.body.role is Role.NATIVE_STEP
            return self._changes_signature(child) if is_certain else None
        if child.kind is Kind.ANNOTATION:
            return True if child.body and child.body.role in (Role.REQUIRED, Role.HOSTED_STEP) else None
        if child.kind is Kind.MEMBER:
            return True if self._effects.of(child).declarers or child.module in self.searched else None
        if child in self._members.parts:
            return False  # It is needed once code reads it from its table.
        if child.role is Role.METHOD:
            return None
        return None if child.role is Role.FUNCTION and self._has_indirect_steps and not is_dry_run else True

    def _changes_signature(self, decorator: Part) -> bool:
        """Whether a decorator of the project's own gives the step another name or other parameters."""
        code = self._effects.calls.run_by(decorator)
        bodies = {part for part in code if part.kind is Kind.BODY}
        words = {word for part in bodies for word in part.attributes}
        words |= {use.name for part in code for use in part.uses}
        has_wrapper = any(body.parent in bodies and isinstance(body.node, Function) for body in bodies)
        return "__signature__" in words or (has_wrapper and not words & {"wraps", "update_wrapper", "functools.wraps"})

    def _called_bodies(self, meaning: Meaning) -> list[Part]:
        parts = [binding.part for binding in meaning.definitions if not meaning.attribute]
        if any(map(self._effects.declares_step, parts)):
            return []
        nodes = {binding.node for binding in meaning.definitions}
        return [child for part in parts for child in part.children if child.kind is Kind.BODY and child.node in nodes]

    def _outputs(self, meaning: Meaning) -> list[Part]:
        """The return annotations of steps, for workflow code that looks inside what they return."""
        steps = [each for each in meaning.definitions if self._effects.declares_step(each.part)]
        returned = {each.node.returns for each in steps if isinstance(each.node, Function)}
        return [child for each in steps for child in each.part.children if child.node in returned]

    def _add_named_methods(self) -> None:
        for part in list(self._undecided) + list(self._left_out):
            is_required = part in self.kept and not self.kept[part].is_precaution
            if part.role is Role.METHOD and part.label in self._attributes and not is_required:
                user = self._attributes[part.label]
                self._queue.append(user.to(part, f"{user.part.place()}: `{user.part.label}` uses `.{part.label}`"))

    def _add_changers(self) -> None:
        """Keeps the statements that fill in or change what is already kept."""
        for statement in self._statements:
            parts = [statement]
            if statement in self.kept:
                parts = statement.with_inline_parts()
                members = [each for each in statement.descendants() if each.kind is Kind.MEMBER]
                parts += [each for each in members if each.parent in self.kept]
            for part in parts:
                if part in self.kept or part in self._overrides:
                    continue
                effect = self._effects.of(part)
                is_listed = "__subclasses__" in self._attributes and isinstance(part.node, ast.ClassDef)
                changes = self._changed_by(part) | effect.may_change if is_listed else self._changed_by(part)
                if changed := sorted(changes & self._symbols.keys()):
                    name = changed[0].removesuffix(":*").rpartition(":")[2]
                    link = f"{part.place()}: `{part.label}` changes `{name}`"
                    self._queue.append(self._symbols[changed[0]].to(part, link))
                elif lent := sorted(self._lent_by(part) & self._symbols.keys()):
                    name = lent[0].rpartition(":")[2]
                    link = f"{part.place()}: `{part.label}` gives `{name}` to a package, which could change it"
                    self._queue.append(replace(self._symbols[lent[0]].to(part, link), lent=name))
                elif classes := sorted(self._classes_lent_by(part) & self._symbols.keys()):
                    name = classes[0].rpartition(":")[2]
                    link = f"{part.place()}: `{part.label}` gives `{name}` to a package, which could change it"
                    trail = self._symbols[classes[0]].to(part, link)
                    self._queue.append(replace(trail, lent_class=classes[0].replace(":", ".")))
                elif INTERPRETER in changes and part.module in self._imported:
                    link = f"{part.place()}: `{part.label}` changes a setting of the interpreter"
                    self._queue.append(Trail(part, link=link))
                elif part.module in self._imported and part is statement and effect.may_change & self._symbols.keys():
                    trail = Trail(part, is_precaution=True)
                    if self._first_fault(trail, only_known_packages=True) is None:
                        self._queue.append(trail)

    def _changed_by(self, part: Part) -> set[str]:
        """A script that nothing imports configures packages only for itself."""
        effect = self._effects.of(part)
        return effect.changes | effect.configured if part.module in self._imported else effect.changes

    def _lent_by(self, part: Part) -> set[str]:
        """A module that no workflow or step imports, such as a web app, runs in a process of its own."""
        return self._effects.lends(part) if part.module in self._imported else set()

    def _classes_lent_by(self, part: Part) -> set[str]:
        classes = self._effects.lends_classes(part) if part.module in self._imported else set()
        return {symbol for symbol in classes if symbol.replace(":", ".") not in self._read_only_classes}

    # What is kept only if it can be.

    def _add_precautions(self) -> None:
        precautions = Precautions(
            self._names,
            self._effects,
            modules=self.modules(),
            packages=self.packages,
            handled=self._symbols,
            excluded=self._overrides | set(self._left_out),
        )
        for part in precautions.parts(self.kept):
            self.kept.setdefault(part, Trail(part, is_precaution=True))

    def _keep_if_possible(self) -> None:
        for part, trail in list(self._undecided.items()):
            if part in self.kept or part in self._left_out:
                continue
            if fault := self._first_fault(trail, only_known_packages=part.kind is Kind.MEMBER):
                self._left_out[part] = fault
                if part.kind is Kind.DECORATOR and part.body is not None:
                    self._left_out[part.body] = fault
            else:
                is_precaution = trail.is_precaution or part.role is Role.METHOD or part.kind is not Kind.BODY
                self._queue.append(Trail(part, trail.previous, trail.link, trail.in_hosted_step, is_precaution))
        # A function that loses a decorator must prove to be a native step.
        self._queue = deque(trail for trail in self._queue if trail.part not in self._left_out)

    def _first_fault(self, start: Trail, *, only_known_packages: bool = False) -> Fault | None:
        """What would go wrong if this part were kept."""
        seen, unvisited = {start.part}, deque([start])
        known = {name.partition(".")[0] for name in self.packages}
        while unvisited:
            trail = unvisited.popleft()
            if only_known_packages:
                for use in trail.part.uses:
                    for name in filter(is_package, self._names.of(trail.part, use).external):
                        if name.partition(".")[0] not in known:
                            return Fault(trail, use, Violation(name, "a package that it does not need", ""))
            if fault := self._own_fault(trail):
                return fault
            for each in self._needs(trail, is_dry_run=True):
                is_done = each.part in self.kept and each.part.kind is not Kind.BODY
                if each.part not in seen and not (is_done and not self._has_undecided_body(each.part)):
                    seen.add(each.part)
                    unvisited.append(each)
        return None

    def _has_undecided_body(self, part: Part) -> bool:
        is_function = isinstance(part.node, Function) and not self._effects.declares_step(part)
        return is_function and any(child.kind is Kind.BODY and child not in self.kept for child in part.children)

    def _own_fault(self, trail: Trail) -> Fault | None:
        for use in trail.part.uses:
            for name in () if use.how is How.INSPECT else sorted(self._names.of(trail.part, use).external):
                violation = self._rules.check(name, is_import=use.how is How.IMPORT)
                is_allowed = violation and violation.is_environment and (trail.in_hosted_step or _is_import(trail.part))
                if violation and not is_allowed:
                    return Fault(trail, use, violation)
        return None


def _with_namespaces(symbols: set[str]) -> set[str]:
    return symbols | {f"{symbol.partition(':')[0]}:*" for symbol in symbols}


def _is_import(part: Part) -> bool:
    return part.kind is Kind.IMPORT
