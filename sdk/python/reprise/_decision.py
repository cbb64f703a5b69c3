"""How a state ends."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ._failure import Failure
from ._host import durable, types
from ._json import encode

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

encode_output: Callable[[object], str] = encode
"""Writes the run's output. In a state, it knows the hint of the workflow's function."""


@dataclass(frozen=True, slots=True)
class Target:
    """A state to enter, and its input as JSON text. Calling a state's function gives one."""

    state: str
    input: str


@dataclass(frozen=True, slots=True)
class Decision(Generic[T_co]):
    """What a state returns, in a workflow whose output is a `T`. Any other value completes the run with it."""

    _wit: object


@dataclass(frozen=True, kw_only=True)
class Failed(Generic[T]):
    """The input of a recovery state."""

    input: T
    """The input of the state that failed."""
    failure: Failure


def go_to(target: Target) -> Decision[Any]:
    """Checkpoints, then enters a state."""
    return go_to_all([target])


def go_to_all(targets: Iterable[Target]) -> Decision[Any]:
    """Checkpoints, then enters each state in a thread of its own."""
    return Decision(types.Decision_GoTo([types.Target(target.state, target.input) for target in targets]))


def dead_end() -> Decision[Any]:
    """Ends this thread with no output. A run that has update handlers stays open."""
    return go_to_all([])


def complete(output: T) -> Decision[T]:
    """Ends this thread. The run succeeds once its other threads and its accepted updates have ended."""
    return Decision(types.Decision_Complete(encode_output(output)))


def force_complete(output: T) -> Decision[T]:
    """The run succeeds now, whatever else is going on."""
    return Decision(types.Decision_ForceComplete(encode_output(output)))


def spawn(target: Target) -> None:
    """Enters a state in a new thread, beside the calling state or update."""
    durable.spawn(types.Target(target.state, target.input))
