"""Calls to a run's updates and queries."""

from typing import Any, Generic, ParamSpec, Self, TypeVar, Unpack, overload

from ._callee import Async, Callee
from ._future import Future
from ._host import durable
from ._options import CallOptions
from ._signature import signature_by_name

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
U = TypeVar("U")


class Handler(Callee, Generic[P, T_co]):
    """An update or a query. `Run.call` aims it at another run."""

    _run: str | None = None

    @staticmethod
    def named(name: str, returns: type[T]) -> "Handler[..., T]":
        """A handler of another component."""
        return Handler(name, signature_by_name(returns))

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> T_co:
        """Calls this run's handler: inline from an update, and in turn from a state."""
        return self._call(lambda: self.start(*args, **kwargs))  # type: ignore[no-any-return]

    @overload
    def start(self: "Handler[P, Async[U]]", /, *args: P.args, **kwargs: P.kwargs) -> Future[U]: ...
    @overload
    def start(self, /, *args: P.args, **kwargs: P.kwargs) -> Future[T_co]: ...
    def start(self, /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Makes the call now. It is delivered whether or not anything waits for the reply."""
        operation = durable.call(self._run, self.name, self._signature.encode(args, kwargs), self._options_text)
        return Future(operation, self._signature.output, self._output, trusted=True)

    def options(self, **options: Unpack[CallOptions]) -> Self:
        """The same handler, with options for its calls."""
        return self._with(options)
