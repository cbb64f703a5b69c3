"""The option bags of the guest contract. The host checks their values."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    from ._channel import Channel

Duration = timedelta | float | str
"""A number is in seconds. Text is like `"90s"`, `"1h30m"` or `"2d"`."""

Time = datetime | str
"""A `datetime` with a time zone, or RFC 3339 text."""


class CallOptions(TypedDict, total=False):
    name: str
    """Its name in the run. Repeats become `name_1`, `name_2`."""
    metadata: Mapping[str, object]


class StepOptions(CallOptions, total=False):
    timeout: Duration
    """For one attempt."""
    total_timeout: Duration
    """For all attempts together."""
    retries: int | Literal["unlimited"]
    """The default is 3."""
    retry_for: Duration
    """No retry begins later than this after the step was scheduled. Alone, it lifts the count."""
    retry_delay: Duration
    retry_factor: float
    retry_max_delay: Duration
    retry_jitter: float
    """From 0 to 1. Each backoff is shortened by a random part of up to this fraction."""
    queue: str
    """Hands the step to this queue's workers."""
    key: str
    """Names a tenant or customer. In a queue, keys take turns and have limits. The default is the run's key."""
    queue_timeout: Duration
    heartbeat_timeout: Duration
    component: str
    """Runs the step of the deployed component with this name."""
    eager: bool
    """The step may start before the previous commit is durable. Use it only if an unneeded run is harmless."""


class StepDeclaration(StepOptions, total=False):
    native: bool
    """Runs the step in ordinary Python, outside WebAssembly. The default is `steps` in pyproject.toml."""


class ChildOptions(TypedDict, total=False):
    id: str
    """The default is derived from the parent's, and is the same on replay."""
    metadata: Mapping[str, object]
    attributes: Mapping[str, object]
    delay: Duration
    start_at: Time
    timeout: Duration
    retries: int
    """How often a failed run starts over."""
    retry_final: bool
    """Whether the run also starts over after a final failure. The default is true."""
    version: int | str
    pinned: bool
    priority: int
    key: str
    """Names a tenant or customer. Keys take turns and have limits. A child's default is its parent's key."""
    debounce: Duration
    """One run begins, with the last input, once no further start with this `key` has come for this long."""
    debounce_max_wait: Duration
    """The run begins no later than this after the first start. The default is 10 times `debounce`."""
    if_exists: Literal["return", "reject", "replace_closed", "replace_unsuccessful", "cancel_and_replace"]
    on_parent_close: Literal["cancel", "force_cancel", "leave"]
    on_parent_cancel: Literal["leave", "cancel", "cancel_and_wait"]
    """With `cancel_and_wait`, the parent's code sees its own cancel only when the child has closed."""


class AskOptions(TypedDict, total=False):
    message: str
    form: object
    """A type or a JSON Schema. The default is the type of the answer."""
    data: object
    """A value to show, and to fill the form with."""
    assignees: Sequence[str]
    """The names of the tokens that may answer, beside admins."""
    timeout: Duration
    deadline: Time


class ExpiryOptions(TypedDict, total=False):
    expires_in: Duration
    expires_at: Time


class CallbackOptions(ExpiryOptions, total=False):
    once: bool
    """The URL takes one request."""


class StateOptions(TypedDict, total=False):
    name: str
    next: Sequence[str]
    """The names of the states that it may go to. They only shape the drawn graph."""
    kind: Literal["machine", "human", "gateway"]
    """How to draw it."""
    recover: str
    """The name of the state to enter, with a `Failed`, if this one fails."""


class WorkflowOptions(StateOptions, total=False):
    form: object
    """A type or a JSON Schema for the input. The console makes a start form of it, and the host enforces it."""
    search: Mapping[str, Literal["keyword", "keyword_list", "text", "integer", "float", "boolean", "time"]]
    """The attributes to index, by key."""
    channels: "Sequence[Channel[Any]]"
    """The host refuses a message that does not fit one of these, and warns of a message to any other channel."""


def cancel_options(reason: str | None, force: bool, again: bool = False) -> dict[str, object]:
    options: dict[str, object] = {"reason": reason, "force": force}
    if again:  # An older daemon refuses the option.
        options["again"] = True
    return options
