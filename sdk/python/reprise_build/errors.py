"""What the user is told."""

import sys

NATIVE_STEPS_LINE = 'add `steps = "native"` under `[tool.reprise]` in pyproject.toml'


class BuildError(Exception):
    """Something that the user must fix."""


def say(text: str) -> None:
    print(text, file=sys.stderr)
