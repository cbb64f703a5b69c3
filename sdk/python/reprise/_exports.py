"""The functions that the host calls."""

import inspect
import os
import random
from typing import Any, TypeVar

from . import _decision, _host, _loop, _registry
from ._decision import Decision, complete
from ._environment_guard import Guard
from ._failure import invalid
from ._future import put_back_unread
from ._host import results, types
from ._json import parse
from ._remedies import explain
from ._report import first_of_group, report
from ._shapes import decode

T = TypeVar("T")

_CHANNEL_PREFIX = "channel:"
"""For `check-input`, this and a channel's name stand for that channel."""

_context = _host.bindings("wit_world.imports.context")
"""Has `retry-after`, which only a component calls. A native step's delay is a field of its failure."""


class Exports:
    """The bindings want an error raised where the WIT spells out `result`, and returned where it says `outcome`."""

    manifest = "{}"
    manifest_with_schemas = "{}"

    def describe(self) -> str:
        wants_schemas = parse(_host.context.info()).get("schemas")
        return self.manifest_with_schemas if wants_schemas else self.manifest

    def check_input(self, workflow: str, entry: str, text: str) -> None:
        try:
            _check(_find(_registry.workflows, workflow, "workflow"), entry, text)
        except BaseException as error:
            raise results.Err(_to_wit(error).message) from None

    def run_state(self, workflow: str, state: str, text: str) -> object:
        try:
            definition = _find(_registry.workflows, workflow, "workflow")
            states = definition.states
            _decision.encode_output = states[workflow].signature.encode_output
            trusted = state not in definition.states_with_run_input(workflow)
            ending = _run_durably(_find(states, state, "state"), text, trusted=trusted)
            return (ending if type(ending) is Decision else complete(ending))._wit
        except BaseException as error:
            raise results.Err(_to_wit(error)) from None

    def run_handler(self, workflow: str, handler: str, text: str) -> object:
        try:
            code = _find(_find(_registry.workflows, workflow, "workflow").handlers, handler, "handler")
            return results.Ok(code.signature.encode_output(_run_durably(code, text, trusted=False)))
        except BaseException as error:
            return results.Err(_to_wit(error))

    def run_step(self, name: str, text: str) -> object:
        try:
            code = _find(_registry.steps, name, "step")
            if code.is_native:
                raise invalid(f"`{name}` is a native step, so it runs only in a worker; start `reprise worker`")
            return results.Ok(code.signature.encode_output(_run(code, text, trusted=True)))
        except BaseException as error:
            return results.Err(_to_wit(error, ends_step=True))


def _find(table: dict[str, T], name: str, what: str) -> T:
    if name not in table:
        raise invalid(f"the component has no {what} `{name}`")
    return table[name]


def _check(workflow: _registry.Definition, entry: str, text: str) -> None:
    parts = workflow.states | workflow.handlers
    if entry not in parts and entry.startswith(_CHANNEL_PREFIX):
        channel = _find(workflow.channels, entry.removeprefix(_CHANNEL_PREFIX), "declared channel")
        decode(text, channel._shape, "the message")
    else:
        _find(parts, entry, "state or handler").signature.decode(text)


def _run(code: _registry.Code, text: str, *, trusted: bool) -> Any:
    # An instance begins as a snapshot, and a step may find it as another left it.
    random.seed(int.from_bytes(os.urandom(16)))
    result = code.run(text, trusted=trusted)
    if not inspect.iscoroutine(result):
        return result
    try:
        return _loop.run(result)
    except BaseExceptionGroup as group:
        first = first_of_group(group)
    raise first


def _run_durably(code: _registry.Code, text: str, *, trusted: bool) -> Any:
    _host.in_workflow = True
    try:
        with Guard():
            return _run(code, text, trusted=trusted)
    finally:
        put_back_unread()


def _to_wit(error: BaseException, *, ends_step: bool = False) -> Any:
    failure = report(error)
    if ends_step and failure.retry_after is not None:
        _context.retry_after(failure.retry_after)
    message = failure.message + explain(error)
    return types.Failure(failure.kind, message, failure.retryable, failure.details, failure.stack, failure.cause)
