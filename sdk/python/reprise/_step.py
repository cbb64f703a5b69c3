"""Steps: the functions that may have side effects."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, Protocol, Self, TypeVar, Unpack, overload

from . import _host, _registry
from ._callee import Callee
from ._future import Future
from ._options import StepOptions
from ._signature import Signature, signature_by_name

P = ParamSpec("P")
T = TypeVar("T")


class Step(Callee, Generic[P, T]):
    """A function under `@step`."""

    def __init__(self, name: str, signature: Signature, function: Callable[P, T] | None = None) -> None:
        super().__init__(name, signature)
        self._function = function

    @staticmethod
    def named(name: str, returns: type[T]) -> "Step[..., T]":
        """A step that lives elsewhere. Say where with the option `queue` or `component`."""
        return Step(name, signature_by_name(returns))

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Runs the step and waits for it. In another step, or in a unit test, this is a plain call."""
        if _host.in_workflow or self._function is None:
            return self.start(*args, **kwargs).result()
        return self._function(*args, **kwargs)

    def start(self, /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Starts the step, to wait for it later."""
        operation = _host.durable.step(self.name, self._signature.encode(args, kwargs), self._options_text)
        return Future(operation, self._signature.output, self._output)

    def options(self, **options: Unpack[StepOptions]) -> Self:
        """The same step with options that override its defaults: `charge.options(timeout="30s")(order)`."""
        return self._with(options)


class _Decorator(Protocol):
    def __call__(self, function: Callable[P, T], /) -> Step[P, T]: ...


@overload
def step(function: Callable[P, T], /) -> Step[P, T]: ...
@overload
def step(**options: Unpack[StepOptions]) -> _Decorator: ...
def step(function: Any = None, /, **options: Any) -> Any:
    """Declares a step, with its default options. It runs at least once, and its result is recorded once."""

    def declare(function: Callable[P, T]) -> Step[P, T]:
        name, signature = options.get("name", function.__name__), Signature(function)
        defaults = {key: value for key, value in options.items() if key != "name"}
        _registry.register(_registry.steps, name, _registry.Code(function, signature, {"options": defaults}), "steps")
        return Step(name, signature, function)

    return declare if function is None else declare(function)
