"""Merges what a graph's task changed into the data, which other tasks may have changed meanwhile.

docs/guest-contract.md gives the rule, and tests/fixtures/merge.json holds the SDKs to it.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

from ._failure import Failure
from ._keep import keep
from ._tree import Number, Path, Tree, dump, load, pointer

MAX_CHANGES = 256

_ABSENT = object()


class Change(TypedDict):
    """The last write to one field. A run keeps the newest of these, in order."""

    merge: int
    task: str
    path: list[str]
    default: NotRequired[str]
    """The JSON that the task's type filled in, if the task did no more than that."""


@dataclass(frozen=True)
class Reading:
    """What a task began with."""

    task: str
    data: Tree
    seen: Tree
    """The data after a round trip through the task's parameter type."""
    last_merge: int
    view: Callable[[Tree], Tree]
    """Makes that round trip with other data."""


class _Field(NamedTuple):
    """The versions of one field. Any of them may be absent."""

    read: Tree
    seen: Tree
    result: Tree
    kept: Tree
    now: Tree

    def at(self, key: str) -> "_Field":
        return _Field(*(_find(version, (key,)) for version in self))


def last_merge(changes: list[Change]) -> int:
    return changes[-1]["merge"] if changes else 0


def merge(reading: Reading, result: Tree, now: Tree, changes: list[Change]) -> tuple[Tree, list[Change]]:
    """Gives the new data and the new list of changes, or fails with kind `conflict`."""
    if result is None:
        return now, changes
    fields = result if isinstance(result, dict) else {reading.task: result}
    given = reading.seen if isinstance(reading.seen, dict) else {}
    # A result may be a part of the data, so it removes no top-level field.
    seen = {key: value for key, value in given.items() if key in fields}
    kept = keep(reading.task, reading.data, seen, fields)

    merger = _Merger(reading, now, changes)
    merged = merger.merge_fields((), _Field(merger.read_with_defaults(), seen, fields, kept, now))
    written = {tuple(change["path"]) for change in merger.made}
    older = [change for change in changes if tuple(change["path"]) not in written]
    return merged, (older + merger.made)[-MAX_CHANGES:]


class _Merger:
    def __init__(self, reading: Reading, now: Tree, changes: list[Change]) -> None:
        self._reading = reading
        self._now = now
        self._number = last_merge(changes) + 1
        self._meanwhile = [change for change in changes if change["merge"] > reading.last_merge]
        self._writers = {tuple(each["path"]): each["task"] for each in self._meanwhile if "default" not in each}
        self.made: list[Change] = []

    def read_with_defaults(self) -> Tree:
        """A default that another task has filled in is no change, so it counts as having been there."""
        defaults = [change for change in self._meanwhile if "default" in change]
        read = deepcopy(self._reading.data) if defaults else self._reading.data
        for change in defaults:
            *parents, last = change["path"]
            holder = read
            for key in parents:
                holder = holder.setdefault(key, {}) if isinstance(holder, dict) else None
            if isinstance(holder, dict):
                holder.setdefault(last, load(change["default"]))
        return read

    def merge_fields(self, path: Path, field: _Field) -> Tree:
        merged = {} if field.now is _ABSENT else dict(field.now)
        for key in field.result | ({} if field.seen is _ABSENT else field.seen):
            merged[key] = self._merge((*path, key), field.at(key))
        return {key: value for key, value in merged.items() if value is not _ABSENT}

    def _merge(self, path: Path, field: _Field) -> Tree:
        if _merges_by_field(field):
            return self.merge_fields(path, field)
        change = Change(merge=self._number, task=self._reading.task, path=list(path))
        if field.result == field.seen:
            if field.read is not _ABSENT or field.now is not _ABSENT:
                return field.now
            change["default"] = dump(field.result).text
        elif (path in self._writers or field.now != field.read) and not self._agrees(path, field):
            raise self._conflict(path)
        self.made.append(change)
        return field.kept

    def _agrees(self, path: Path, field: _Field) -> bool:
        """Equal numbers or lists may hide a lost change, unless the task could not read the old value."""
        if field.kept is _ABSENT or field.kept != field.now:
            return False
        if not _can_accumulate(field.kept):
            return True
        if field.seen is not _ABSENT:
            return False
        try:
            return _find(self._reading.view(self._now), path) is _ABSENT
        except Failure:
            return False

    def _conflict(self, path: Path) -> Failure:
        task, other = self._reading.task, "an update or override"
        for written, writer in self._writers.items():
            if written[: len(path)] == path[: len(written)]:
                other = f"`{writer}`"
        return Failure(
            "conflict",
            f"`{task}` and {other} both changed `{pointer(path)}`; run them in sequence or under one lock, "
            f"or repeat this task on the new data with `reprise rerun ID {task}`",
            retryable=False,
        )


def _merges_by_field(field: _Field) -> bool:
    if not isinstance(field.result, dict):
        return False
    if not all(version is _ABSENT or isinstance(version, dict) for version in (field.read, field.seen)):
        return False
    is_new = field.now is _ABSENT and field.read is _ABSENT
    return isinstance(field.now, dict) or (is_new and bool(field.result))


def _can_accumulate(value: Tree) -> bool:
    if isinstance(value, dict):
        return any(map(_can_accumulate, value.values()))
    return isinstance(value, Number | list)


def _find(tree: Tree, path: Path) -> Tree:
    for key in path:
        tree = tree.get(key, _ABSENT) if isinstance(tree, dict) else _ABSENT
    return tree
