"""The input of a failure hook."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class RunFailure:
    """Why a run has failed."""

    kind: str
    message: str
    retryable: bool = False
    details: Any = None
    stack: str | None = None


@dataclass(frozen=True, kw_only=True)
class FailedRun:
    """What a failure hook is told. The run may have been resumed or deleted since."""

    namespace: str
    run: str
    workflow: str
    status: Literal["FAILED", "RESUMABLE"]
    failure: RunFailure
    time: datetime
    attempt: int = 1
    """Which whole-run attempt failed, from 1."""
    parent: str | None = None
    """The run that started this one as its child."""
    by: str | None = None
    """The operator who failed the run."""
    input: Any = None
    user_metadata: Any = None
    omitted: list[str] = field(default_factory=list)
    """Lists `input` or `failure.details` if that is `None` here because of its size."""
