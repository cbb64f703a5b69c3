"""What a pipeline is made of."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeAlias, TypeVar, Unpack, overload

from .._json import Json
from .._options import StepDeclaration
from .._signature import Signature, reader
from .._step import Step, step

D = TypeVar("D")
P = ParamSpec("P")


@dataclass
class Object(Generic[D]):
    """What each callback gets and changes. Each may read `data` as a type of its own choosing."""

    data: D
    extra_data: dict[str, Any] = field(default_factory=dict)
    """What callbacks note about it."""

    def __post_init__(self) -> None:
        self._halted: str | None = None

    def halt(self, message: str) -> None:
        """Halts for a person once this callback has returned."""
        self._halted = message

    def _as_output(self) -> dict[str, Any]:
        halt = {} if self._halted is None else {"halt": self._halted}
        return {"data": self.data, "extra_data": self.extra_data, **halt}


Condition = Callable[[Object[Any]], bool]


@dataclass(frozen=True)
class Call:
    step: Step[[Object[Any], Json], dict[str, Any]]
    arguments: Json


@dataclass(frozen=True)
class IfElse:
    condition: Condition
    then: "Stage"
    otherwise: "Stage"


@dataclass(frozen=True)
class While:
    condition: Condition
    body: "Stage"


Stage: TypeAlias = "Call | Callback[[]] | IfElse | While | Sequence[Stage]"
"""A callback with its arguments, a callback that has none, a branch, a loop or a list of stages."""


class Callback(Generic[P]):
    """A function under `@callback`. Calling it gives a stage, which runs it with these arguments."""

    def __init__(
        self, function: Callable[Concatenate[Object[Any], P], Awaitable[None] | None], options: StepDeclaration
    ) -> None:
        self._signature = Signature(function, skip=1)
        self._read = reader(function, Object)

        def run(object: Object[Any], arguments: Json) -> dict[str, Any]:  # noqa: A002 - as in every SDK's history
            changed: Object[Any] = self._read(object)
            function(changed, **self._signature.decode(arguments.text))  # type: ignore[call-arg]
            return changed._as_output()

        async def run_async(object: Object[Any], arguments: Json) -> dict[str, Any]:  # noqa: A002
            changed: Object[Any] = self._read(object)
            await function(changed, **self._signature.decode(arguments.text))  # type: ignore[call-arg, misc]
            return changed._as_output()

        body: Any = run_async if self._signature.is_async else run
        body.__name__ = function.__name__
        self._step = step(**options)(body)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> Call:
        return Call(self._step, Json(self._signature.encode(args, kwargs)))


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


def _typed(condition: Condition) -> Condition:
    read = reader(condition, Object)
    return lambda item: condition(read(item))
