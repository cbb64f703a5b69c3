"""How things go wrong."""

from collections.abc import Sequence
from typing import Any

from . import _related
from ._options import Duration, Time

NATIVE_STEPS_LINE = 'add `steps = "native"` under `[tool.reprise]` in pyproject.toml'
NATIVE_STEPS_REMEDY = f"to run steps in ordinary Python, {NATIVE_STEPS_LINE}"


class Failure(Exception):
    """The failure of a step, handler or run. Raise one to choose its kind and details, or to forbid retries.

    Any other exception that leaves a step becomes a retryable `Failure` whose kind is the name of its class.
    One that comes from elsewhere has its cause, also as a `Failure`, in `__cause__`.
    """

    code: str | int | None = None
    """The `code` of the exception that it stands for."""
    errors: "Sequence[Failure]" = ()
    """The members of the exception group that it stands for."""
    _reprise_retry_after: Duration | Time | None = None
    """It has this name because a user's subclass may have a `retry_after` that means something else."""

    def __init__(
        self,
        kind: str,
        message: str,
        *,
        retryable: bool = True,
        details: Any = None,
        retry_after: Duration | Time | None = None,
    ) -> None:
        """`retry_after` names a step's next delay: a duration, a time, or the text of a `Retry-After` header."""
        super().__init__(kind, message)
        if retry_after is not None:
            self._reprise_retry_after = retry_after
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
    if isinstance(stack, str):
        _relate(failure, _related.split(stack)[1])
    return failure


def _relate(failure: Failure, fields: _related.Fields) -> None:
    if isinstance(fields.get("code"), str | int):
        failure.code = fields["code"]
    if isinstance(fields.get("cause"), dict):
        failure.__cause__ = _restore_related(fields["cause"])
    if isinstance(fields.get("errors"), list):
        failure.errors = [_restore_related(each) for each in fields["errors"] if isinstance(each, dict)]


def _restore_related(fields: _related.Fields) -> Failure:
    failure = restore(str(fields.get("kind")), str(fields.get("message")), details=fields.get("details"))
    _relate(failure, fields)
    return failure
