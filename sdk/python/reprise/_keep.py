"""Puts back what a value lost by passing through a type that names only some of its fields.

docs/guest-contract.md gives the rule, and tests/fixtures/merge.json holds the SDKs to it.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._failure import Failure, invalid
from ._tree import Path, Tree, canonical, pointer


class _Part(NamedTuple):
    """One object in a value, divided by what the type names."""

    path: Path
    named: dict[str, Tree]
    unnamed: dict[str, Tree]


def keep(name: str, original: Tree, seen: Tree, result: Tree) -> Tree:
    """The function `name` got `original` as `seen`, and made `result` of it. Gives `original` with those changes."""
    kept = _keep(name, (), original, seen, result)
    before = list(_parts((), original, seen))
    if any(part.unnamed for part in before):
        _refuse_moves(name, before, list(_parts((), kept, result)))
    return kept


def _keep(name: str, path: Path, original: Tree, seen: Tree, result: Tree) -> Tree:
    if isinstance(original, list) and isinstance(seen, list) and isinstance(result, list):
        return _keep_items(name, path, original, seen, result)
    if not (isinstance(original, dict) and isinstance(seen, dict) and isinstance(result, dict)):
        return original if result == seen else result
    kept = {key: value for key, value in original.items() if key in result or key not in seen}
    for key, value in result.items():
        was_seen = key in original and key in seen
        kept[key] = _keep(name, (*path, key), original[key], seen[key], value) if was_seen else value
    return kept


def _keep_items(name: str, path: Path, original: list[Tree], seen: list[Tree], result: list[Tree]) -> list[Tree]:
    places: Sequence[int | None] | None = None
    # A type such as a set has an order of its own.
    is_aligned = len(original) == len(seen) and not _have_moved(original, seen)
    if is_aligned:
        places = _certain_places(seen, result)
    elif result == seen:
        return original
    if places is None:
        for part in _parts(path, original, seen):
            if part.unnamed:
                raise _refusal(name, f"reordered or rebuilt the list `{pointer(path)}`", part)
        places = _places_by_value(seen if is_aligned else [], result)
    return [
        item if place is None else _keep(name, (*path, str(place)), original[place], seen[place], item)
        for place, item in zip(places, result, strict=True)
    ]


def _certain_places(seen: list[Tree], result: list[Tree]) -> Sequence[int | None] | None:
    """Where each item of the result was before, or `None` for a new item. Gives nothing if that is in doubt."""
    in_place = [place if place < len(seen) else None for place in range(len(result))]
    front = result[: len(seen)]
    if front == seen:
        return in_place
    if len(result) == len(seen):
        return None if _have_moved(seen, result) else in_place

    places = _places_by_value(seen, result)
    found = [place for place in places if place is not None]
    if len(found) == min(len(seen), len(result)):
        # Items were only added or only removed. Of several that look alike, all must stay or all must go.
        counts = Counter(map(canonical, result))
        is_clear = all(counts[item] in (0, count) for item, count in Counter(map(canonical, seen)).items())
        return places if is_clear and found == sorted(found) else None
    if len(result) > len(seen) and _has_key(_columns(seen, front)) and not _have_moved(seen, front):
        return in_place
    return None


def _places_by_value(seen: list[Tree], result: list[Tree]) -> list[int | None]:
    free: defaultdict[str, deque[int]] = defaultdict(deque)
    for place, item in enumerate(seen):
        free[canonical(item)].append(place)
    return [free[item].popleft() if free[item] else None for item in map(canonical, result)]


def _have_moved(before: list[Tree], after: list[Tree]) -> bool:
    """Whether values may have gone from one item to another, in two lists of the same length."""
    columns = _columns(before, after)
    has_key = _has_key(columns)
    for old, new in columns:
        changed = [place for place in range(len(old)) if old[place] != new[place]]
        gone = sorted(old[place] for place in changed)
        come = sorted(new[place] for place in changed)
        if not set(gone).isdisjoint(come) and (gone == come or not has_key):
            return True
        if not has_key and len(changed) > 1 and _has_new_order(old, new):
            return True
    return False


def _has_new_order(old: list[str], new: list[str]) -> bool:
    """Items that were both changed and reordered show only in that their values rank differently."""

    def rank(value: str) -> tuple[float, str]:
        return (float(value), "") if value[0] in "-0123456789" else (math.inf, value)

    def resembles(one: str, other: str) -> bool:
        return one[0] == other[0] == '"' and (one[1:-1] in other or other[1:-1] in one)

    ranks = [after for _, after in sorted(zip(map(rank, old), map(rank, new), strict=True))]
    return ranks != sorted(ranks) and not all(map(resembles, old, new))


def _has_key(columns: list[tuple[list[str], list[str]]]) -> bool:
    """Whether some field tells all items apart, and has not changed."""
    return any(old == new and len(set(old)) == len(old) for old, new in columns)


def _columns(before: list[Tree], after: list[Tree]) -> list[tuple[list[str], list[str]]]:
    """The old and new values of each field, at any depth, that all items have. Case is ignored."""
    items = before + after
    keys: list[str] = []
    if items and all(isinstance(item, dict) for item in items):
        keys = [key for key in items[0] if all(key in item for item in items)]
    if not keys:
        return [([canonical(item).lower() for item in before], [canonical(item).lower() for item in after])]
    return [each for key in keys for each in _columns([item[key] for item in before], [item[key] for item in after])]


def _parts(path: Path, whole: Tree, seen: Tree) -> Iterator[_Part]:
    if isinstance(whole, dict) and isinstance(seen, dict):
        yield _Part(path, seen, {key: value for key, value in whole.items() if key not in seen})
        for key, value in whole.items():
            yield from _parts((*path, key), value, seen.get(key))
    elif isinstance(whole, list) and isinstance(seen, list) and seen:
        for place, item in enumerate(whole):
            yield from _parts((*path, str(place)), item, seen[min(place, len(seen) - 1)])


def _refuse_moves(name: str, before: list[_Part], after: list[_Part]) -> None:
    """An object that has moved elsewhere would arrive without its unnamed fields, or with those of another."""

    def texts(parts: list[_Part]) -> list[tuple[str, str]]:
        return [(canonical(part.named), canonical(part.unnamed) if part.unnamed else "") for part in parts]

    def count_bare(parts: list[_Part]) -> Counter[frozenset[str]]:
        return Counter(frozenset(part.named) for part in parts if not part.unnamed)

    old, new = texts(before), texts(after)
    gone = Counter(old) - Counter(new)
    come = {named for named, _ in Counter(new) - Counter(old)}
    dropped = Counter(unnamed for _, unnamed in old) - Counter(unnamed for _, unnamed in new)
    added = count_bare(after) - count_bare(before)
    for part, (named, unnamed) in zip(before, old, strict=True):
        has_moved = (named, unnamed) in gone and named in come
        may_have_moved = unnamed in dropped and frozenset(part.named) in added
        if part.unnamed and (has_moved or may_have_moved):
            raise _refusal(name, f"moved or replaced `{pointer(part.path)}`", part)


def _refusal(name: str, change: str, part: _Part) -> Failure:
    field = pointer((*part.path, min(part.unnamed)))
    return invalid(
        f"`{name}` {change}, so `{field}`, which its type does not name, cannot be kept; "
        "add that field to the type, or read the value untyped"
    )
