"""What a pipeline is made of."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeAlias, TypeVar, Unpack, overload

from .._host import checked_name
from .._json import Json, encode
from .._keep import keep
from .._options import StepDeclaration
from .._signature import Signature, reader
from .._step import Step, step
from .._tree import dump, load

D = TypeVar("D")
P = ParamSpec("P")


@dataclass
class Object(Generic[D]):
    """What each callback gets and changes. Each may read `data` as a type of its own choosing.

    Fields that this type does not name are kept.
    """

    data: D
    extra_data: dict[str, Any] = field(default_factory=dict)
    """What callbacks note about it."""

    def __post_init__(self) -> None:
        self._halt: dict[str, str] = {}

    def halt(self, message: str, *, action: str = "continue") -> None:
        """Halts for a person once this callback has returned. The ask has the name `action`."""
        self._halt = {"halt": message}
        if checked_name(action) != "continue":
            self._halt["action"] = action


Condition = Callable[[Object[Any]], bool]

Test = Callable[[object], bool]
"""A condition that first reads the object as its own type."""


@dataclass(frozen=True)
class Call:
    step: Step[[Json], Json]
    arguments: Json


@dataclass(frozen=True)
class IfElse:
    condition: Test
    then: "Stage"
    otherwise: "Stage"


@dataclass(frozen=True)
class While:
    condition: Test
    body: "Stage"


Stage: TypeAlias = "Call | Callback[[]] | IfElse | While | Sequence[Stage]"
"""A callback with its arguments, a callback that has none, a branch, a loop or a list of stages."""


class _Visit:
    """One call of a callback, from its step's input to its step's output."""

    def __init__(self, given: Json, read: Callable[[object], Object[Any]]) -> None:
        fields = load(given.text)
        self._original = fields["object"]
        self.arguments = dump(fields.get("arguments"))
        self.item = read(dump(self._original))
        self._seen = self._written()

    def output(self, name: str) -> Json:
        return dump(keep(name, self._original, self._seen, self._written()) | load(encode(self.item._halt)))

    def _written(self) -> dict[str, Any]:
        return {"data": load(encode(self.item.data)), "extra_data": load(encode(self.item.extra_data))}


class Callback(Generic[P]):
    """A function under `@callback`. Calling it gives a stage, which runs it with these arguments."""

    def __init__(
        self, function: Callable[Concatenate[Object[Any], P], Awaitable[None] | None], options: StepDeclaration
    ) -> None:
        self._signature = Signature(function, skip=1)
        self._read = reader(function, Object)

        name = options.get("name", function.__name__)

        def run(given: Json) -> Json:
            visit = _Visit(given, self._read)
            function(visit.item, **self._signature.decode(visit.arguments.text, trusted=True))  # type: ignore[call-arg]
            return visit.output(name)

        async def run_async(given: Json) -> Json:
            visit = _Visit(given, self._read)
            await function(visit.item, **self._signature.decode(visit.arguments.text, trusted=True))  # type: ignore[call-arg, misc]
            return visit.output(name)

        body: Any = run_async if self._signature.is_async else run
        body.__name__ = function.__name__
        self._step = step(**options)(body)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Call:
        return Call(self._step, Json(self._signature.encode(args, kwargs, trusted=True)))


class _Decorator(Protocol):
    def __call__(self, function: Callable[Concatenate[Object[Any], P], Awaitable[None] | None], /) -> Callback[P]: ...


@overload
def callback(function: Callable[Concatenate[Object[Any], P], Awaitable[None] | None], /) -> Callback[P]: ...
@overload
def callback(**options: Unpack[StepDeclaration]) -> _Decorator: ...
def callback(function: Any = None, /, **options: Unpack[StepDeclaration]) -> Any:
    """Declares a callback. It runs as a step, so it may have side effects, and it takes a step's options."""
    return (lambda function: Callback(function, options)) if function is None else Callback(function, options)


def when(condition: Condition, then: Stage) -> Stage:
    """Runs `then` if the condition holds."""
    return if_else(condition, then, [])


def if_else(condition: Condition, then: Stage, otherwise: Stage) -> Stage:
    """Runs `then` if the condition holds, and `otherwise` if not."""
    return IfElse(_typed(condition), then, otherwise)


def repeat_while(condition: Condition, body: Stage) -> Stage:
    """Runs `body` for as long as the condition holds."""
    return While(_typed(condition), body)


def _typed(condition: Condition) -> Test:
    read = reader(condition, Object)
    return lambda item: condition(read(item))
