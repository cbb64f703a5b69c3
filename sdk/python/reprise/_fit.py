"""How well a member of a union fits some JSON: what is different once the member has been written again."""

import re
from typing import Any, NamedTuple

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d[Tt ])?\d\d:\d\d")
_UUID_LENGTH = 36


class Misfit(NamedTuple):
    """Less is better, and a dropped field is worse than any number of changes."""

    dropped: int = 0
    changed: int = 0


EXACT = Misfit()


def misfit(given: Any, written: Any) -> Misfit:
    dropped = changed = 0
    pairs = [(given, written)]
    while pairs:
        before, after = pairs.pop()
        if type(before) is not type(after):
            changed += 1
        elif type(before) is dict:
            dropped += len(before.keys() - after.keys())
            changed += len(after.keys() - before.keys())
            pairs += ((item, after[key]) for key, item in before.items() if key in after)
        elif type(before) is list:
            dropped += max(len(before) - len(after), 0)
            pairs += zip(before, after, strict=False)
        elif before != after and not (type(before) is str and _is_respelled(before, after)):
            changed += 1
    return Misfit(dropped, changed)


def _is_respelled(before: str, after: str) -> bool:
    """Other languages write a time with `Z` or with milliseconds, and some write a UUID in capitals."""
    if _MOMENT.match(before) and _MOMENT.match(after):
        return True
    return len(before) == _UUID_LENGTH and before.lower() == after
