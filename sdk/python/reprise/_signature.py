"""A function's parameters as one JSON value: a single one is the whole value, several are an object."""

import inspect
import sys
import typing
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cached_property, partial
from types import SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin

from ._decision import Decision
from ._decoders import Record, Schema, Shape
from ._hints import Field
from ._json import encode, parse
from ._round_trip import write
from ._shapes import ANYTHING, add_fields, decode, shape_of


class Signature:
    """Type hints are read on first use, so they may name classes that are defined further down."""

    def __init__(self, function: Callable[..., object], *, skip: int = 0, bound: Collection[str] = ()) -> None:
        """The first `skip` parameters, and those named in `bound`, are no part of the input."""
        self._function = function
        self.name = getattr(function, "__name__", "function")
        self.is_async = inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(inspect.unwrap(function))
        parameters = list(_inspect(function).parameters.values())[skip:]
        self._parameters = [each for each in parameters if each.name not in bound]
        self._signature = inspect.Signature(self._parameters)
        if any(each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in self._parameters):
            raise TypeError(f"`{self.name}` must take plain parameters, with no `*args`, `**kwargs` or `/`")
        self._only = self._parameters[0] if len(self._parameters) == 1 else None
        self._what = f"the input of `{self.name}`"
        code = getattr(function, "__code__", None)
        self._takes_names = (
            code is None
            or bool(code.co_flags & inspect.CO_VARKEYWORDS)
            or {each.name for each in self._parameters} <= set(code.co_varnames)
        )

    @cached_property
    def hints(self) -> dict[str, Any]:
        function = self._function
        while isinstance(function, partial):
            function = function.func
        return typing.get_type_hints(function, include_extras=True)

    @cached_property
    def input(self) -> Shape:
        if self._only is not None:
            return shape_of(self.hints.get(self._only.name, Any))
        fields = [Field(p.name, self.hints.get(p.name, Any), p.default is p.empty) for p in self._parameters]
        return add_fields(Record(dict), fields, {}) if fields else ANYTHING

    @cached_property
    def output(self) -> Shape:
        return shape_of(_run_output(self.hints.get("return", Any)))

    def prepare(self) -> None:
        """Reads the hints now, so that a bad one fails the build and no run pays for the reading."""
        try:
            _ = self.input, self.output
        except (TypeError, NameError) as error:
            raise TypeError(f"in the type hints of `{self.name}`: {error}") from None

    def schemas(self) -> dict[str, Schema]:
        """The JSON Schemas of the input and the output. A type that has none is left out."""
        schemas = {}
        for name, shape in (("input", self.input), ("output", self.output)):
            with suppress(Exception):
                schemas[name] = parse(encode(shape.schema(())))
        return schemas

    def encode(self, arguments: tuple[object, ...], keywords: dict[str, object], *, trusted: bool = False) -> str:
        if self._only is not None and len(arguments) == 1 and not keywords:
            return self._write_input(arguments[0], trusted)
        bound = self._signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        value = bound.arguments[self._only.name] if self._only else bound.arguments or None
        return self._write_input(value, trusted)

    def _write_input(self, value: object, trusted: bool) -> str:
        try:
            shape = self.input
        except NameError:  # The module is still loading, and a hint names a class that is defined further down.
            shape = ANYTHING
        return write(value, shape, self._what, trusted=trusted)

    def encode_output(self, output: object) -> str:
        return write(output, self.output, f"the output of `{self.name}`", trusted=True)

    def decode(self, text: str, *, trusted: bool = False) -> dict[str, Any]:
        """Gives the arguments by name."""
        only = self._only
        if only is None:
            return decode(text, self.input, self._what, trusted=trusted) if self._parameters else {}
        if text == "null" and only.default is not only.empty and not self.input.accepts_null():
            return {}
        return {only.name: decode(text, self.input, self._what, trusted=trusted)}

    def call(self, function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
        """Passes the arguments by name, unless a decorator's wrapper has other names for them."""
        if self._takes_names:
            return function(**arguments)
        bound = self.bind(arguments)
        return function(*bound.args, **bound.kwargs)

    def bind(self, arguments: dict[str, Any]) -> inspect.BoundArguments:
        """Puts what `decode` gave in the order of the parameters, with their defaults."""
        bound = self._signature.bind(**arguments)
        bound.apply_defaults()
        return bound


class PartialSignature(Signature):
    """For a native step that is a `partial`. What that binds, such as a client, stays in the step process."""

    def __init__(self, function: "partial[Any]") -> None:
        super().__init__(function, bound=function.keywords)
        self._inner = inspect.unwrap(function.func)
        self.is_async = self.is_async or inspect.iscoroutinefunction(self._inner)
        # `partial` makes keyword-only every parameter after one that it binds by keyword. A step's caller need not.
        declared = _inspect(function.func).parameters
        self._parameters = [declared[each.name] for each in self._parameters]
        self._signature = inspect.Signature(self._parameters)

    @cached_property
    def hints(self) -> dict[str, Any]:
        """The hint of a bound parameter is not read, because its type may be imported only for type checkers."""
        written = {each.name: each.annotation for each in self._parameters}
        written["return"] = _inspect(self._inner).return_annotation
        annotations = {name: hint for name, hint in written.items() if hint is not inspect.Signature.empty}
        holder: Any = SimpleNamespace(__annotations__=annotations)
        return typing.get_type_hints(holder, getattr(self._inner, "__globals__", {}), include_extras=True)


def signature_by_name(returns: object) -> Signature:
    """For code that lives elsewhere: it takes one value of any type, or none."""

    def elsewhere(value: object = None) -> None: ...

    signature = Signature(elsewhere)
    signature.output = shape_of(returns)
    return signature


def _inspect(function: Callable[..., object]) -> inspect.Signature:
    if sys.version_info >= (3, 14):  # Here, annotations are evaluated on demand, which may be too early.
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def _run_output(hint: Any) -> Any:
    """A state that returns `Decision[T]` belongs to a run that gives `T`."""
    origin = get_origin(hint) or hint
    if origin is Decision:
        return next(iter(get_args(hint)), Any)
    if origin in (Union, UnionType):
        return Union[tuple(map(_run_output, get_args(hint)))]  # noqa: UP007 - `|` takes no list
    return hint


def reader(function: Callable[..., object], default: object) -> Callable[[object], Any]:
    """Copies a value as the type of the function's first parameter, or as `default` if that has no hint."""
    first = next(iter(_inspect(function).parameters), "")
    shape = shape_of(typing.get_type_hints(function).get(first, default))
    return lambda value: decode(encode(value), shape, f"the input of `{function.__name__}`")
