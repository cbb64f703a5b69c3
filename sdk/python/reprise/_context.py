"""Where code runs."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from . import _host
from ._failure import invalid
from ._json import encode
from ._shapes import decode, shape_of


@dataclass(frozen=True, kw_only=True)
class Info:
    """Where a state, handler or step runs."""

    namespace: str
    run: str
    workflow: str
    state: str | None = None
    handler: str | None = None


@dataclass(frozen=True, kw_only=True)
class StepInfo:
    """One attempt of a step."""

    step: str
    """The function's name."""
    name: str
    """Its name in the run."""
    attempt: int
    """From 1."""
    first_attempt_time: datetime
    idempotency_key: str
    """The same on every attempt. Give it to whatever must not act twice."""
    heartbeat: Any = None
    """What an earlier attempt last gave to `heartbeat`."""
    key: str | None = None
    """The option `key` of the step, or else of its run."""


_INFO, _STEP_INFO = shape_of(Info), shape_of(StepInfo)


def info() -> Info:
    """Where this code runs."""
    value: Info = decode(_host.context.info(), _INFO, "the host's reply")
    return value


def step_info() -> StepInfo:
    """The attempt that is running."""
    if _host.in_workflow:
        raise invalid("`step_info` works only in a step; use `info`")
    value: StepInfo = decode(_host.context.info(), _STEP_INFO, "the host's reply")
    return value


def heartbeat(details: object = None) -> bool:
    """Reports a step's progress, which its next attempt finds in `step_info`. True if the step should stop."""
    return _host.context.heartbeat(encode(details, "the heartbeat"))
