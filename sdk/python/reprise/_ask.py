"""Waiting for a person."""

from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar, Unpack

from ._decoders import Record
from ._future import Future, wait
from ._host import checked_name, durable
from ._json import encode
from ._options import AskOptions
from ._shapes import ANYTHING, as_schema, shape_of

T = TypeVar("T")

RUN_STARTER = "run:starter"
"""Among an ask's `assignees`, this stands for whoever started the run."""


@dataclass(frozen=True, kw_only=True)
class Answer(Generic[T]):
    """What a person answered."""

    answer: T
    time: datetime
    by: str | None = None
    """The name of the token that gave it, if there was one."""


def ask(action: str, answer: type[T], /, **options: Unpack[AskOptions]) -> Answer[T]:
    """Halts the run until a person does `action`. Their form follows from the type of the answer."""
    return wait(start_ask(action, answer, **options))


def start_ask(action: str, answer: type[T], /, **options: Unpack[AskOptions]) -> Future[Answer[T]]:
    """Asks now, to wait for the answer later."""
    options["form"] = as_schema(options.get("form", answer))
    if not options["form"]:
        del options["form"]
    shape = Record(Answer, {"answer": shape_of(answer), "time": shape_of(datetime), "by": ANYTHING})
    return Future(durable.ask(checked_name(action), encode(options)), shape, f"the answer to `{action}`")
