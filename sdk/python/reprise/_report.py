"""What the host is told of an exception."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

from . import _related
from ._failure import Failure
from ._json import encode, escape_surrogates, parse
from ._stack import format_stack

_SIBLINGS = "_reprise_siblings"
"""The attribute in which the first exception of a group keeps all of them."""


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
    retry_after: str | None
    """JSON text."""


def report(error: BaseException) -> Report:
    failure = error if isinstance(error, Failure) else Failure(type(error).__name__, _message(error))
    message = str(failure.message)
    try:
        details = None if failure.details is None else encode(failure.details, "they")
    except Failure as refusal:
        details = encode(escape_surrogates(repr(failure.details)))
        message += f" (its details are given as text, because {refusal.message})"
    # `raise Other from failure` is still about the same operation.
    source = error if failure._operation is not None else error.__cause__
    cause = source._operation if isinstance(source, Failure) else None
    kind, message, stack = map(escape_surrogates, (str(failure.kind), message, failure.stack or format_stack(error)))
    siblings = vars(error).get(_SIBLINGS)
    if siblings or not failure.stack:
        stack = _related.attach(stack, _relations(error, siblings or _members(error), _related.Budget()))
    return Report(kind, message, bool(failure.retryable), details, stack or None, cause, _next_delay(failure))


def _next_delay(failure: Failure) -> str | None:
    delay = failure._reprise_retry_after
    if delay is None or not failure.retryable:
        return None
    try:
        return encode(delay)
    except Failure:  # The host logs a delay that it cannot read, and uses the backoff.
        return encode(escape_surrogates(repr(delay)))


def first_of_group(error: BaseException) -> BaseException:
    """A `TaskGroup` wraps what its tasks raise. The first says why the group stopped, and whether to retry."""
    leaves = _leaves(error)
    if len(leaves) > 1:
        vars(leaves[0])[_SIBLINGS] = leaves
    return leaves[0]


def _leaves(error: BaseException) -> list[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        return [leaf for member in error.exceptions for leaf in _leaves(member)]
    return [error]


def _members(error: BaseException) -> list[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        return list(error.exceptions)
    errors = error.errors if isinstance(error, Failure) else None
    return [each for each in errors if isinstance(each, BaseException)] if isinstance(errors, list) else []


def _relations(error: BaseException, members: list[BaseException], budget: _related.Budget) -> _related.Fields:
    fields = _code(error)
    omitted = 0
    if error.__cause__ is not None:
        if cause := _describe(error.__cause__, budget):
            fields["cause"] = cause
        else:
            omitted += 1
    if members:
        fields["errors"] = list(takewhile(bool, (_describe(member, budget) for member in members)))
        omitted += len(members) - len(fields["errors"])
    return fields | {"omitted": omitted} if omitted else fields


def _describe(error: BaseException, budget: _related.Budget) -> _related.Fields:
    """Empty once the budget is spent, which also ends a chain that leads back to itself."""
    failure = error if isinstance(error, Failure) else Failure(type(error).__name__, _message(error))
    fields: _related.Fields = {"kind": _related.shorten(str(failure.kind))}
    fields["message"] = _related.shorten(str(failure.message))
    if failure.details is not None:
        with suppress(Failure, ValueError):
            text = encode(failure.details)
            fields["details"] = parse(text) if _related.shorten(text) == text else _related.shorten(text)
    return fields | _relations(error, _members(error), budget) if budget.admit(fields | _code(error)) else {}


def _code(error: BaseException) -> _related.Fields:
    with suppress(Exception):  # It may be a property.
        code = getattr(error, "code", None)
        if isinstance(code, str):
            return {"code": _related.shorten(code)}
        if isinstance(code, int) and code.bit_length() <= 64:
            return {"code": int(code)}
    return {}


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return "the exception's `__str__` failed"
