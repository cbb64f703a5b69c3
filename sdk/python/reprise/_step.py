"""Steps: the functions that may have side effects."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, ParamSpec, Protocol, Self, TypeVar, Unpack, overload

from . import _host, _registry
from ._callee import Async, Callee
from ._future import Future
from ._options import StepDeclaration, StepOptions
from ._signature import PartialSignature, Signature, signature_by_name

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
U = TypeVar("U")


class Step(Callee, Generic[P, T_co]):
    """A function under `@step`."""

    def __init__(self, name: str, signature: Signature, function: Callable[P, T_co] | None = None) -> None:
        super().__init__(name, signature)
        self._function = function
        self.__doc__ = None if function is None else function.__doc__

    @staticmethod
    def named(name: str, returns: type[T]) -> "Step[..., T]":
        """A step that lives elsewhere. Say where with the option `queue` or `component`."""
        return Step(name, signature_by_name(returns))

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> T_co:
        """Runs the step and waits for it. In another step, or in a unit test, this is a plain call."""
        if _host.in_workflow or self._function is None:
            return self._call(lambda: self.start(*args, **kwargs))  # type: ignore[no-any-return]
        return self._function(*args, **kwargs)

    @overload
    def start(self: "Step[P, Async[U]]", /, *args: P.args, **kwargs: P.kwargs) -> Future[U]: ...
    @overload
    def start(self, /, *args: P.args, **kwargs: P.kwargs) -> Future[T_co]: ...
    def start(self, /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Starts the step, to wait for it later."""
        operation = _host.durable.step(
            self.name, self._signature.encode(args, kwargs, trusted=True), self._options_text
        )
        return Future(operation, self._signature.output, self._output, trusted=True)

    def options(self, **options: Unpack[StepOptions]) -> Self:
        """The same step with options that override its defaults: `charge.options(timeout="30s")(order)`."""
        if "native" in options:
            raise TypeError(f"`native` belongs where `{self.name}` is declared, as in `@step(native=True)`")
        return self._with(options)


class _Decorator(Protocol):
    def __call__(self, function: Callable[P, T], /) -> Step[P, T]: ...


@overload
def step(function: Callable[P, T], /) -> Step[P, T]: ...
@overload
def step(**options: Unpack[StepDeclaration]) -> _Decorator: ...
def step(function: Any = None, /, **options: Any) -> Any:
    """Declares a step, with its default options. It runs at least once, and its result is recorded once."""

    def declare(function: Callable[P, T]) -> Step[P, T]:
        name: Any = options.get("name", getattr(function, "__name__", None))
        if name is None and isinstance(function, partial):
            name = getattr(function.func, "__name__", None)
        if name is None:
            raise TypeError(f"{function!r} has no name; give its step one with `name=`")
        defaults = {key: value for key, value in options.items() if key not in ("name", "native")}
        native = options.get("native", _registry.native_by_default)
        if not isinstance(native, bool):
            raise TypeError(f"the option `native` of `{name}` must be `True` or `False`, not {native!r}")
        if native:
            defaults["native"] = True
        signature = PartialSignature(function) if native and isinstance(function, partial) else Signature(function)
        _registry.register(_registry.steps, name, _registry.Code(function, signature, {"options": defaults}), "steps")
        return Step(name, signature, function)

    return declare if function is None else declare(function)
