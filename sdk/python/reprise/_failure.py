"""How things go wrong."""

from typing import Any

NATIVE_STEPS_LINE = 'add `steps = "native"` under `[tool.reprise]` in pyproject.toml'
NATIVE_STEPS_REMEDY = f"to run steps in ordinary Python, {NATIVE_STEPS_LINE}"


class Failure(Exception):
    """The failure of a step, handler or run. Raise one to choose its kind and details, or to forbid retries.

    Any other exception that leaves a step becomes a retryable `Failure` whose kind is the name of its class.
    """

    def __init__(self, kind: str, message: str, *, retryable: bool = True, details: Any = None) -> None:
        super().__init__(kind, message)
        self.kind = kind
        self.message = message
        self.retryable = retryable
        self.details = details
        self.stack: str | None = None
        """Where it was first raised, if that was in a step or another run."""
        self._operation: int | None = None
        """What failed, for `reprise resume`. It means nothing outside the state that caught it."""

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


class Canceled(Failure):
    """This run, or the run that was awaited, was canceled."""


class Timeout(Failure):
    """A step, ask or run took too long."""


def invalid(message: str) -> Failure:
    return Failure("invalid", message, retryable=False)


def restore(
    kind: str, message: str, *, retryable: bool = False, details: Any = None, stack: str | None = None
) -> Failure:
    """A failure that happened elsewhere."""
    subclass = {"canceled": Canceled, "timeout": Timeout}.get(kind, Failure)
    failure = subclass(kind, message, retryable=retryable, details=details)
    failure.stack = stack
    return failure
