"""What the host is told of an exception."""

from dataclasses import dataclass

from ._failure import Failure
from ._json import encode, escape_surrogates
from ._stack import format_stack


@dataclass(frozen=True)
class Report:
    kind: str
    message: str
    retryable: bool
    details: str | None
    """JSON text."""
    stack: str | None
    cause: int | None
    """The operation that `resume` must try again."""


def report(error: BaseException) -> Report:
    failure = error if isinstance(error, Failure) else Failure(type(error).__name__, _message(error))
    try:
        details = None if failure.details is None else encode(failure.details)
    except Failure:
        details = encode(repr(failure.details))
    # `raise Other from failure` is still about the same operation.
    source = error if failure._operation is not None else error.__cause__
    cause = source._operation if isinstance(source, Failure) else None
    stack = failure.stack or format_stack(error)
    kind, message, stack = map(escape_surrogates, (str(failure.kind), str(failure.message), stack))
    return Report(kind, message, bool(failure.retryable), details, stack or None, cause)


def first_of_group(error: BaseException) -> BaseException:
    """A `TaskGroup` wraps what its tasks raise. The first says why the group stopped, and whether to retry."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return "the exception's `__str__` failed"
