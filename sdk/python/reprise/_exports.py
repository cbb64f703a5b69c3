"""The functions that the host calls."""

import os
import random
from typing import Any, TypeVar

from . import _host, _registry
from ._decision import Decision
from ._failure import Failure, invalid
from ._future import put_back_unread
from ._host import results, types
from ._json import encode, escape_surrogates
from ._stack import format_stack

T = TypeVar("T")


class Exports:
    """The bindings want an error raised where the WIT spells out `result`, and returned where it says `outcome`."""

    manifest = "{}"

    def describe(self) -> str:
        return self.manifest

    def check_input(self, workflow: str, entry: str, text: str) -> None:
        try:
            definition = _find(_registry.workflows, workflow, "workflow")
            _find(definition.states | definition.handlers, entry, "state or handler").signature.decode(text)
        except BaseException as error:
            raise results.Err(_to_wit(error).message) from None

    def run_state(self, workflow: str, state: str, text: str) -> object:
        try:
            ending = _run_durably(_find(_find(_registry.workflows, workflow, "workflow").states, state, "state"), text)
            return ending._wit if type(ending) is Decision else types.Decision_Complete(encode(ending))
        except BaseException as error:
            raise results.Err(_to_wit(error)) from None

    def run_handler(self, workflow: str, handler: str, text: str) -> object:
        try:
            code = _find(_find(_registry.workflows, workflow, "workflow").handlers, handler, "handler")
            return results.Ok(encode(_run_durably(code, text)))
        except BaseException as error:
            return results.Err(_to_wit(error))

    def run_step(self, name: str, text: str) -> object:
        try:
            _reseed()
            return results.Ok(encode(_find(_registry.steps, name, "step").run(text)))
        except BaseException as error:
            return results.Err(_to_wit(error))


def _find(table: dict[str, T], name: str, what: str) -> T:
    if name not in table:
        raise invalid(f"the component has no {what} `{name}`")
    return table[name]


def _reseed() -> None:
    """An instance begins as a snapshot, and a step may find it as another left it."""
    random.seed(int.from_bytes(os.urandom(16)))


def _run_durably(code: _registry.Code, text: str) -> Any:
    _host.in_workflow = True
    _reseed()
    try:
        return code.run(text)
    finally:
        put_back_unread()


def _to_wit(error: BaseException) -> Any:
    failure = error if isinstance(error, Failure) else Failure(type(error).__name__, str(error))
    try:
        details = None if failure.details is None else encode(failure.details)
    except Failure:
        details = encode(repr(failure.details))
    # `raise Other from failure` is still about the same operation, which `resume` must try again.
    source = error if failure._operation is not None else error.__cause__
    cause = source._operation if isinstance(source, Failure) else None
    kind, message, stack = map(escape_surrogates, (str(failure.kind), str(failure.message), _stack(error)))
    return types.Failure(kind, message, bool(failure.retryable), details, stack or None, cause)


def _stack(error: BaseException) -> str:
    if isinstance(error, Failure) and error.stack:
        return error.stack
    return format_stack(error)
