"""Waiting for several things. Each operation that finishes costs the same, however many are open."""

from collections.abc import Iterable
from typing import Any, TypeVar, overload

from ._failure import invalid
from ._future import Future, advance
from ._options import Duration
from ._timer import timer

T = TypeVar("T")
U = TypeVar("U")


def all_of(futures: Iterable[Future[T]]) -> list[T]:
    """Gives every value, in the order given. The first failure is raised, and cancels the rest."""
    futures = list(futures)
    try:
        failed = next((future for future in futures if future._failed()), None)
        waiting = {future for future in futures if not future.done()}
        while waiting and failed is None:
            finished = advance()
            if finished is not None and finished in waiting:
                waiting.remove(finished)
                failed = finished if finished._failed() else None
        if failed is not None:
            failed.result()
        return [future.result() for future in futures]
    finally:
        _cancel(futures)


def any_of(futures: Iterable[Future[T]]) -> tuple[int, T]:
    """Gives the position and value of the first to finish, or raises its failure. Cancels the rest."""
    futures = list(futures)
    try:
        position = wait_any(futures)
        return position, futures[position].result()
    finally:
        _cancel(futures)


@overload
def within(limit: Duration, future: Future[T]) -> T | None: ...
@overload
def within(limit: Duration, future: Future[T], default: U) -> T | U: ...
def within(limit: Duration, future: Future[object], default: object = None) -> object:
    """Gives `default`, and cancels the future, if it has not finished in time."""
    position, value = any_of([future, timer(after=limit)])
    return value if position == 0 else default


def wait_any(futures: Iterable[Future[Any]]) -> int:
    """Waits until one has finished, well or badly, and gives its position. It reads and cancels nothing."""
    return wait_combination([future] for future in futures)


def wait_combination(combinations: Iterable[Iterable[Future[Any]]]) -> int:
    """Like `wait_any`, but waits for all the futures of one combination."""
    missing = [{future for future in combination if not future.done()} for combination in combinations]
    if not missing:
        raise invalid("a wait for the first of an empty list can never finish")
    positions: dict[Future[Any] | None, list[int]] = {}
    for position, combination in enumerate(missing):
        if not combination:
            return position
        for future in combination:
            positions.setdefault(future, []).append(position)
    while True:
        finished = advance()
        for position in positions.get(finished, ()):
            missing[position].discard(finished)
            if not missing[position]:
                return position


def _cancel(futures: list[Future[T]]) -> None:
    for future in futures:
        future.cancel()
