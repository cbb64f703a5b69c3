"""How well a member of a union fits some JSON."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d[Tt ])?\d\d:\d\d")
_UUID_LENGTH = 36


class Fit(NamedTuple):
    """Counts what reading would do to the JSON. The first three are in order of harm."""

    dropped: int = 0
    changed: int = 0
    widened: int = 0
    """Nothing is lost, as when a default is filled in, or a date is read as its midnight."""
    typed: int = 0
    """The parts that a type names, and that no catch-all such as `dict` or `str` takes."""

    def is_exact(self) -> bool:
        return not (self.dropped or self.changed or self.widened)

    def beats(self, earlier: "Fit") -> bool:
        """A catch-all beats an earlier member only if that member would change a value."""
        return self[:3] < earlier[:3] and (self.typed >= earlier.typed or self.changed < earlier.changed)


def total(fits: Iterable[Fit | None]) -> Fit | None:
    """Gives `None` as soon as one part does not fit at all."""
    parts = []
    for fit in fits:
        if fit is None:
            return None
        parts.append(fit)
    return Fit(*map(sum, zip(*parts, strict=True)))


def compare(given: Any, written: Any) -> Fit:
    """Compares JSON with what a member writes once it has read that JSON."""
    if type(given) is dict and type(written) is dict:
        kept = [key for key in given if key in written]
        own = Fit(dropped=len(given) - len(kept), widened=len(written) - len(kept), typed=len(kept))
        return total([own, *(compare(given[key], written[key]) for key in kept)]) or own
    if type(given) is list and type(written) is list:
        own = Fit(dropped=max(len(given) - len(written), 0))
        return total([own, *map(compare, given, written)]) or own
    if type(given) is type(written) and (given == written or _is_respelled(given, written)):
        return Fit(typed=1)
    if given == written or written == f"{given}T00:00:00":
        return Fit(widened=1, typed=1)
    return Fit(changed=1, typed=1)


def _is_respelled(before: object, after: object) -> bool:
    """Other languages write a time with `Z` or with milliseconds, and a UUID in capitals or without hyphens."""
    if not isinstance(before, str) or not isinstance(after, str):
        return False
    if _MOMENT.match(before) and _MOMENT.match(after):
        return True
    return len(after) == _UUID_LENGTH and before.lower() in (after, after.replace("-", ""))
