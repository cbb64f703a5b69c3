"""Workflows as one function that is called on each event, looks at what has happened, and says what to do next."""

import inspect
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NoReturn, ParamSpec, Protocol, TypeVar, Unpack, overload

from ._channel import Channel
from ._decision import Decision, complete
from ._failure import Failure, invalid
from ._future import Future, advance
from ._options import Duration, WorkflowOptions
from ._signature import Signature
from ._step import Step
from ._timer import timer
from ._workflow import Workflow, define

P = ParamSpec("P")
T = TypeVar("T")
In = TypeVar("In")
Out = TypeVar("Out")


@dataclass
class _Task:
    future: Future[Any]
    channel: Channel[Any] | None = None
    """Set if the task listens. It then stays open, and `future` is its latest receive."""
    has_outcome: bool = False
    """Set when its event is given to the decider, so that each call sees just one new fact."""
    value: Any = None
    failure: Failure | None = None


class Decider(Generic[In, Out]):
    """What a decider knows and can do. Steps, timers and children are *tasks*, each under a name that you choose."""

    def __init__(self, given: In) -> None:
        self.input = given
        """The run's input."""
        self.event: str | None = None
        """The task whose end this call is for, or the channel whose message it is for. The first call has none."""
        self._tasks: dict[str, _Task] = {}
        self._open: dict[str, _Task] = {}
        self._heard: _Task | None = None
        self._decision: Decision[Out] | None = None

    @property
    def just_started(self) -> bool:
        return self.event is None

    def scheduled(self, task: str) -> bool:
        """Whether the task has been scheduled, whatever became of it."""
        return task in self._tasks

    def completed(self, task: str) -> bool:
        """Whether it succeeded or, for a timer, fired."""
        return self.scheduled(task) and self._tasks[task].has_outcome and not self.failed(task)

    def failed(self, task: str) -> bool:
        """Whether it failed permanently, after its retries. A timeout is a failure too."""
        return self.failure(task) is not None

    def timed_out(self, task: str) -> bool:
        failure = self.failure(task)
        return failure is not None and failure.kind == "timeout"

    def result(self, task: str) -> Any:
        """The output of a task that has completed. For one that has failed, it raises the failure."""
        if failure := self.failure(task):
            raise failure
        if not self.completed(task):
            raise invalid(f'"{task}" has no result yet; ask whether it has `completed` first')
        return self._tasks[task].value

    def failure(self, task: str) -> Failure | None:
        return self._tasks[task].failure if self.scheduled(task) else None

    def received(self, channel: Channel[Any]) -> bool:
        """Whether this call is for a message on the channel."""
        return self.event == channel.name and self._heard is not None

    def message(self, channel: Channel[T]) -> T:
        """The latest message that was heard on the channel."""
        if not self._listens_to(channel) or not self.completed(channel.name):
            raise invalid(f'no message has come on "{channel.name}"; `listen` to it, and ask whether it is `received`')
        message: T = self.result(channel.name)
        return message

    def schedule(self, task: str, step: Step[P, Any], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """Schedules a step. A name may be used again once its task has ended."""
        self._start(task, lambda: step.options(name=task).start(*args, **kwargs))

    def start_timer(self, task: str, duration: Duration) -> None:
        self._start(task, lambda: timer(after=duration, name=task))

    def start_child(self, task: str, workflow: Workflow[P, Any], /, *args: P.args, **kwargs: P.kwargs) -> None:
        self._start(task, lambda: workflow.start(*args, **kwargs))

    def listen(self, channel: Channel[Any]) -> None:
        """Makes each message on the channel an event, in order. This is an open task with the channel's name."""
        if not self._listens_to(channel):
            self._start(channel.name, channel.start_receive, channel)

    def cancel(self, task: str) -> None:
        """Stops a step or timer, or the wait for a child or for messages, and forgets the task."""
        if self.scheduled(task):
            self._open.pop(task, None)
            self._tasks.pop(task).future.cancel()

    def wait_for(self, *tasks: str) -> None:
        """Says that the run cannot go on without these tasks, and fails it if one of them can never complete."""
        for task in tasks:
            if not self.scheduled(task):
                raise invalid(f'the decider waits for "{task}", which it has not scheduled')
            if cause := self.failure(task):
                raise invalid(f'the decider waits for "{task}", which has failed: {cause}') from cause

    def stop(self, output: Out) -> None:
        """The run succeeds once this call has returned."""
        if self._decision is None:
            self._decision = complete(output)

    def fail(self, message: str, details: object = None) -> NoReturn:
        """Fails the run at once."""
        raise Failure("error", message, details=details)

    def _listens_to(self, channel: Channel[Any]) -> bool:
        return self.scheduled(channel.name) and self._tasks[channel.name].channel is not None

    def _start(self, name: str, start: Callable[[], Future[Any]], channel: Channel[Any] | None = None) -> None:
        if name in self._open:
            raise invalid(f'"{name}" is still open; ask whether it is `scheduled` first, or use another name')
        self._tasks[name] = self._open[name] = _Task(start(), channel)

    def _run(self, decide: "Callable[[Decider[In, Out]], None]") -> Decision[Out]:
        while True:
            decide(self)
            if self._decision is not None:
                return self._decision
            if not self._open:
                self._fail_as_stuck()
            self._listen_again()
            self._next_event()

    def _listen_again(self) -> None:
        task, self._heard = self._heard, None
        if task is not None and task.channel is not None and self._open.get(task.channel.name) is task:
            task.future = task.channel.start_receive()

    def _next_event(self) -> None:
        while (name := next((name for name, task in self._open.items() if task.future.done()), None)) is None:
            advance()
        task = self._open[name]
        if task.channel is not None:
            task.value = task.future.result()
            self._heard = task
        else:
            del self._open[name]
            try:
                task.value = task.future.result()
            except Failure as failure:
                task.failure = failure
        task.has_outcome = True
        self.event = name

    def _fail_as_stuck(self) -> NoReturn:
        cause = None if self.event is None else self.failure(self.event)
        ending = "completed" if cause is None else f"failed ({cause})"
        when = "at the start" if self.event is None else f'after "{self.event}" {ending}'
        message = f"the decider has no open task {when}, so it would wait forever; schedule one, stop or fail"
        raise invalid(message) from cause


class _DeciderSignature(Signature):
    """The types of the input and output are those in the hint `Decider[In, Out]`."""

    def __init__(self, start: Callable[..., object], decide: Callable[..., object]) -> None:
        super().__init__(start)
        self._decide = decide

    @cached_property
    def hints(self) -> dict[str, Any]:
        hints = Signature(self._decide).hints
        hint = next((hint for hint in hints.values() if typing.get_origin(hint) is Decider), Decider[Any, Any])
        return dict(zip(("given", "return"), typing.get_args(hint), strict=True))


class _Decorator(Protocol):
    def __call__(self, decide: Callable[[Decider[In, Out]], None], /) -> Workflow[[In], Out]: ...


@overload
def decider(decide: Callable[[Decider[In, Out]], None], /) -> Workflow[[In], Out]: ...
@overload
def decider(**options: Unpack[WorkflowOptions]) -> _Decorator: ...
def decider(decide: Any = None, /, **options: Any) -> Any:
    """Declares a workflow that calls the function at its start, for each task that ends and for each message."""
    return (lambda decide: _declare(decide, options)) if decide is None else _declare(decide, options)


def _declare(decide: Callable[[Decider[Any, Any]], None], options: dict[str, Any]) -> Workflow[..., Any]:
    if inspect.iscoroutinefunction(decide):
        raise TypeError(f"the decider `{decide.__name__}` may not be async; schedule a task instead")

    def start(given: Any) -> Decision[Any]:
        return Decider[Any, Any](given)._run(decide)

    start.__name__, start.__doc__ = decide.__name__, decide.__doc__
    return define(start, options, signature=_DeciderSignature(start, decide))
