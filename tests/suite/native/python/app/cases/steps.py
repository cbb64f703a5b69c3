"""Steps of every shape, and workflows that run them by name."""

import asyncio
import functools
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import requests
from reprise import Step, heartbeat, step, step_info, workflow

GREETING = os.environ["GREETING"]
log = logging.getLogger(__name__)
threads_meet = threading.Barrier(3, timeout=300)
tasks_meet = asyncio.Barrier(3)


def shouting(function: Callable[[str], str]) -> Callable[[str], str]:
    @functools.wraps(function)
    def wrapper(text: str) -> str:
        return function(text).upper()

    return wrapper


def reliable(function: Callable[[str], str]) -> Step[[str], str]:
    return step(retries=9)(function)


@shouting
@step
def decorated_over(name: str) -> str:
    return f"{GREETING} {name}"


@reliable
@shouting
def decorated_under(name: str) -> str:
    return f"{GREETING} {name}"


def make_step(name: str, suffix: str) -> Step[[str], str]:
    def run(text: str) -> str:
        return text + suffix

    return step(name=name)(run)


MADE = [make_step(f"made_{number}", GREETING * number) for number in (1, 2)]


@dataclass
class Pooled:
    number: int
    size: int = requests.adapters.DEFAULT_POOLSIZE


@step
def native_output() -> Pooled:
    return Pooled(2**70)


@step
def native_input(pooled: Pooled) -> str:
    return str(pooled.number + pooled.size)


@workflow
def shapes(name: str) -> list[object]:
    return [decorated_over(name), decorated_under(name), *(made(name) for made in MADE), native_input(native_output())]


@step
def on_a_thread(number: int) -> None:
    print(f"begins {number}")
    threads_meet.wait()
    log.info("ends %d", number)


@step
async def on_the_loop(number: int) -> None:
    print(f"begins {number}", file=sys.stderr)
    await tasks_meet.wait()
    log.info("ends %d", number)


@workflow
def together(number: int) -> None:
    """Each step waits until those of two other runs have begun."""
    on_a_thread(number)
    on_the_loop(number)


@step(retries=0)
def exits() -> None:
    sys.exit(3)


@step(retries=0)
async def exits_in_a_task() -> None:
    async def leave() -> None:
        sys.exit(4)

    await asyncio.create_task(leave())


@step(retries=0)
def stops_iteration() -> None:
    next(iter([]))


@step(retry_delay=0.01)
def resumes() -> object:
    if step_info().attempt == 1:
        heartbeat({"page": 7})
        raise OSError("again")
    return step_info().heartbeat


@step
def polls() -> None:
    note("began")
    while not heartbeat():
        time.sleep(0.02)
    note("stopped")


@step
async def waits() -> None:
    note("began")
    try:
        await asyncio.Event().wait()
    except asyncio.CancelledError:
        note("stopped")
        raise


def note(line: str) -> None:
    with open(f"{os.environ['NOTES']}/{step_info().step}.notes", "a") as file:
        print(line, file=file)


@step
def process_id() -> int:
    return os.getpid()


class Browser:
    def __init__(self) -> None:
        self.session = requests.Session()

    def download(self, url: str) -> str:
        return self.session.get(url, timeout=60).text


browser = Browser()
download = step(browser.download)


@step(native=False)
async def in_webassembly() -> list[str]:
    await asyncio.gather(asyncio.sleep(0.01), asyncio.sleep(0.01))
    return [sys.platform, os.environ["REGION"]]


@workflow
def one_step(name: str, value: object = None) -> object:
    return Step.named(name, object)(value)
