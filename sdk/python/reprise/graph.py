"""Graph workflows: human and machine tasks, joined by declared edges.

The tasks share one object, the attribute `data`, which begins as the run's input and ends as its output. Each task
reads it as the type of its own parameter, and what the task changed is merged into it.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypedDict, Unpack, overload

from . import _registry
from ._ask import Answer
from ._attribute import Attribute
from ._channel import Channel
from ._decision import Decision, Target, complete, dead_end, go_to_all
from ._failure import invalid
from ._json import Json, encode
from ._lock import lock
from ._merge import Change, Reading, last_merge, merge
from ._options import Duration, Time, WorkflowOptions
from ._shapes import shape_of
from ._signature import reader
from ._step import Step
from ._timer import sleep, sleep_until
from ._tree import Tree, Verbatim, dump, load
from ._wait import all_of
from ._workflow import Workflow, define

__all__ = ["Task", "graph"]

Data = dict[str, Any]
Graph = Workflow[[Any], Data]

_DATA = Attribute[Json]("data")
_CHANGES = Attribute[list[Change]]("changes to data")
_Arrival = TypedDict("_Arrival", {"from": str})


@dataclass(frozen=True)
class _Work:
    read: Callable[[Json], Any]
    """Gives the data as the task's own type."""
    write: Callable[[Any], str]
    """Writes what `read` gave as JSON again."""
    run: Callable[[Any], str]
    """Does the work on what `read` gave, and gives the result as JSON."""


@dataclass(frozen=True, kw_only=True)
class Task:
    """A node of the graph, and a state of the workflow. Make one with `machine`, `human`, `wait`, `split` or `join`."""

    name: str
    kind: Literal["machine", "human", "gateway"]
    edges: tuple[str, ...] = ()
    _work: _Work | None = None
    _lock: str | None = None
    _joins: bool = False
    _channel: Channel[Any] | None = None
    _delay: Callable[[], None] = lambda: None
    _choose: Callable[[], str | Iterable[str] | None] | None = None

    @classmethod
    def machine(cls, name: str, step: Step[..., Any]) -> Self:
        """Runs a step. If that fails, the run fails with it, and `reprise resume` tries it again."""

        def run(arguments: dict[str, Any]) -> str:
            future = step.start(**arguments)
            future.result()
            return str(future._outcome)  # The step's own text, in which no number has been rounded.

        signature = step._signature
        work = _Work(
            lambda data: signature.decode(data.text),
            lambda arguments: signature.encode((), arguments, trusted=True),
            run,
        )
        return cls(name=name, kind="machine", _work=work)

    @classmethod
    def human(cls, name: str, question: Callable[[Any], Answer[Any]]) -> Self:
        """Asks a person, through a function that returns `ask(…)`."""
        work = _Work(reader(question, Any), encode, lambda data: encode(question(data).answer))
        return cls(name=name, kind="human", _work=work)

    @classmethod
    def wait(cls, name: str) -> Self:
        """A gateway that waits for a message on the channel of its own name, which it declares."""
        channel = Channel[Json](name)
        work = _Work(lambda _: None, encode, lambda _: channel.receive().text)
        return cls(name=name, kind="gateway", _work=work, _channel=channel)

    @classmethod
    def split(cls, name: str) -> Self:
        """A gateway that only follows its edges."""
        return cls(name=name, kind="gateway")

    @classmethod
    def join(cls, name: str) -> Self:
        """A gateway that goes on once every edge into it has been followed."""
        return cls(name=name, kind="gateway", _joins=True)

    def to(self, *edges: str) -> Self:
        """Declares the edges out of this task. It follows them all, in parallel, unless it has a `pick`."""
        return replace(self, edges=edges)

    def pick(self, choose: Callable[[Any], str | Iterable[str] | None]) -> Self:
        """Chooses one, several or none of the declared edges, once the task's result has been merged."""
        return replace(self, _choose=_from_data(choose))

    def under_lock(self, name: str) -> Self:
        """Holds one of the run's locks while the task reads the data, works and merges its result."""
        return replace(self, _lock=name)

    def after(self, delay: Duration) -> Self:
        """Delays the task by a duration."""
        return replace(self, _delay=lambda: sleep(delay))

    def at(self, moment: Callable[[Any], Time]) -> Self:
        """Delays the task to a time that the data gives."""
        read = _from_data(moment)
        return replace(self, _delay=lambda: sleep_until(read()))


@overload
def graph(tasks: Callable[[], Sequence[Task]], /) -> Graph: ...
@overload
def graph(**options: Unpack[WorkflowOptions]) -> Callable[[Callable[[], Sequence[Task]]], Graph]: ...
def graph(tasks: Any = None, /, **options: Any) -> Any:
    """Declares a workflow from a function that lists its tasks. A run begins at the first."""
    return (lambda tasks: _declare(tasks, options)) if tasks is None else _declare(tasks, options)


def _declare(function: Callable[[], Sequence[Task]], options: dict[str, Any]) -> Graph:
    name, tasks = options.get("name", function.__name__), function()
    first = [task.name for task in tasks[:1]]

    def start(data: Any = None) -> Decision[Data]:
        _DATA.set(dump(load(encode(data)) or {}))
        return _follow(name, first)

    start.__name__, start.__doc__ = name, function.__doc__
    workflow = define(start, {"kind": "gateway", "next": first, **options})
    workflow._signature.input = Verbatim(shape_of(Data | None))
    for task in tasks:
        sources = [source.name for source in tasks if task.name in source.edges]
        workflow.state(name=task.name, kind=task.kind, next=task.edges)(_state_function(task, sources))
        if task._channel is not None:
            # The graph may list the channel itself, with a type.
            _registry.workflows[name].channels.setdefault(task.name, task._channel)
    return workflow


def _state_function(task: Task, sources: list[str]) -> Callable[[_Arrival], Decision[Data]]:
    def run_task(arrival: _Arrival) -> Decision[Data]:
        if task._joins and not _join(task.name, arrival["from"], sources):
            return dead_end()
        task._delay()
        with nullcontext() if task._lock is None else lock(task._lock):
            if task._work is not None:
                _work_and_merge(task.name, task._work)
            return _follow(task.name, _chosen_edges(task))

    return run_task


def _from_data(function: Callable[[Any], Any]) -> Callable[[], Any]:
    read = reader(function, Any)
    return lambda: function(read(_data()))


def _join(name: str, source: str, sources: list[str]) -> bool:
    """True for the first thread of each round, once a thread has come by every edge. The others end here."""
    counter = Attribute[dict[str, int]](f"arrivals at {name}")
    arrivals = counter.get({})
    count = arrivals.pop(source, 0) + 1
    counter.set({**arrivals, source: count})
    Channel[None](f"{source} -> {name}").send(None)
    if any(others >= count for others in arrivals.values()):
        return False
    all_of(Channel[None](f"{each} -> {name}").start_receive() for each in sources)
    return True


def _data() -> Json:
    return _DATA.get(Json("{}"))


def _work_and_merge(task: str, work: _Work) -> None:
    def view(other: Tree) -> Tree:
        return load(work.write(work.read(dump(other))))

    data = _data()
    given = work.read(data)
    reading = Reading(task, load(data.text), load(work.write(given)), last_merge(_CHANGES.get([])), view)
    result = load(work.run(given))
    if result is not None:
        merged, changes = merge(reading, result, load(_data().text), _CHANGES.get([]))
        _DATA.set(dump(merged))
        _CHANGES.set(changes)


def _chosen_edges(task: Task) -> list[str]:
    picked = task.edges if task._choose is None else task._choose()
    edges = [picked] if isinstance(picked, str) else list(picked or ())
    for edge in edges:
        if edge not in task.edges:
            raise invalid(f"`{task.name}` picked `{edge}`; declare that edge in `to`")
    return edges


def _follow(source: str, edges: list[str]) -> Decision[Any]:
    if not edges:
        return complete(_data())
    return go_to_all(Target(edge, encode({"from": source})) for edge in edges)
