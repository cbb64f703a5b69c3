"""Workflows for the test suite that every language's SDK passes."""

import os
import random
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import reprise
from reprise import (
    Attribute,
    Canceled,
    Channel,
    Decision,
    Failed,
    Handler,
    Run,
    Step,
    Workflow,
    ask,
    dead_end,
    go_to,
    go_to_all,
    http,
    lock,
    step,
    timer,
    workflow,
)

IN = Channel[object]("in")
DONE = Channel[None]("done")
N = Attribute[int]("n")

echo = Step.named("echo", object)


@workflow
def entropy() -> dict[str, object]:
    drawn = {
        "time": time.time_ns() // 1_000_000,
        "random": random.random(),
        "uuid": uuid.uuid4(),
        "order": list({f"key{number}" for number in range(20)}),
    }
    echo(drawn)
    time.sleep(0.01)
    return {"drawn": drawn, "echoed": echo(drawn)}


@dataclass
class Typed:
    big: int
    text: str
    nothing: None
    empty: str


@step
def retype(value: Typed) -> Typed:
    return value


@workflow
def typed(value: Typed) -> Typed:
    return retype(value)


def detonate() -> None:
    raise RuntimeError("boom")


@step(retries=0)
def explosive() -> None:
    detonate()


@workflow
def explode(where: Literal["state", "step"]) -> None:
    if where == "state":
        detonate()
    explosive()


@dataclass
class Place:
    file: str = ""
    env: str = ""
    url: str = ""


@step(retries=0)
def fetch(place: Place) -> str:
    text = os.environ[place.env] if place.env else read(place)
    print(text)
    return text


def read(place: Place) -> str:
    return http.get(place.url).text if place.url else Path(place.file).read_text(encoding="utf-8")


@workflow
def trespass(place: Place) -> str:
    return read(place)


@workflow
def reach(place: Place) -> str:
    return fetch(place)


@step
def speak() -> None:
    print("inside")


@workflow
def chatty() -> None:
    print("before")
    speak()
    time.sleep(0.01)
    print("after")


@workflow(channels=[IN])
def race(seconds: float) -> object:
    position, message = reprise.any_of([IN.start_receive(), timer(after=seconds)])
    return message if position == 0 else "timeout"


@workflow(channels=[IN])
def race_then_read() -> object:
    unread = IN.start_receive()
    echo(None)
    unread.cancel()
    return IN.receive()


@workflow(name="family")
def run_child(workflow: str, input: object = None) -> object:  # noqa: A002 - the suite names the field
    return Workflow.named(workflow, object)(input)


@workflow
def phone(run: str, handler: str, input: object = None) -> object:  # noqa: A002 - the suite names the field
    return Run(run).call(Handler.named(handler, object), input)


@workflow
def compensate() -> None:
    try:
        time.sleep(3600)
    except Canceled:
        echo("undone")
        raise


@workflow
def guardian() -> None:
    """After a cancel, it waits for a second child."""
    compensate.options(on_parent_cancel="cancel_and_wait", retry_final=False).start()
    try:
        time.sleep(3600)
    except Canceled:
        compensate()
        raise


@workflow
def insist(run: str) -> None:
    Run(run).cancel("enough", again=True).result()


@workflow(next=["branch", "meet"], channels=[DONE])
def tour() -> Decision[dict[str, Any]]:
    return go_to_all([branch(), branch(), meet()])


@tour.state
def branch() -> Decision[None]:
    with lock("l"):
        before = N.get(0)
        echo(before)
        N.set(before + 1)
    DONE.send(None)
    return dead_end()


@tour.state(kind="human", next=["stumble"])
def meet() -> Decision[None]:
    DONE.join(2)
    return go_to(stumble(ask("approve", bool).answer))


@tour.state(recover="recover")
def stumble(approved: bool) -> None:
    detonate()


@tour.state
def recover(failed: Failed[bool]) -> dict[str, Any]:
    return {"n": N.get(), "approved": failed.input}
