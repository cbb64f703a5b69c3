"""Native steps that misbehave on request, for the tests of what the host does with them."""

import asyncio
import ctypes
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

from reprise import Channel, Failure, Future, Step, emit, heartbeat, info, step, step_info, workflow

FILES = Path(os.environ["FILES"])
GO = Channel[None]("go")


def note(line: str) -> None:
    with (FILES / f"{info().run}.notes").open("a") as notes:
        notes.write(f"{line}\n")


def wait_for_flag(flag: str) -> None:
    while not (FILES / flag).exists():
        time.sleep(0.01)


@step
def version() -> str:
    return "first"


@step
def gate(flag: str) -> int:
    note(f"at {flag}")
    wait_for_flag(flag)
    return step_info().attempt


@step(queue="payments")
def queued_gate(flag: str) -> int:
    return gate(flag)


@step
async def async_gate(flag: str) -> int:
    note(f"at {flag}")
    while not (FILES / flag).exists():
        await asyncio.sleep(0.01)
    return step_info().attempt


@step
def progress() -> object:
    """Returns the last heartbeat of an earlier try. The first try goes on until it is told to stop."""
    if step_info().heartbeat is not None:
        return step_info().heartbeat
    print("working")
    while not heartbeat({"rows": 7}):
        time.sleep(0.01)
    note("stopped")
    return None


@step
def recite(flags: list[str]) -> None:
    """Emits the name of each flag once that flag is raised."""
    for flag in flags:
        wait_for_flag(flag)
        emit(flag)
        note(flag)


@step
def variable(name: str) -> str | None:
    print(os.environ.get(name))
    return os.environ.get(name)


@step(retries=0)
def leak(name: str) -> None:
    raise RuntimeError(f"the key {os.environ[name]} was refused")


@step
def process_id() -> int:
    return os.getpid()


@step
def start_subprocess() -> None:
    """The subprocess holds a lock for as long as it lives."""
    code = "import fcntl, sys, time; file = open(sys.argv[1], 'w'); fcntl.flock(file, fcntl.LOCK_EX); time.sleep(3600)"
    subprocess.run([sys.executable, "-c", code, FILES / "lock"], check=True)


@step
def overreport() -> str:
    heartbeat("x" * 5000)
    return "paid"


@step(retries=0)
def misbehave(how: str) -> str:
    note(how)
    if how == "exit":
        os._exit(3)
    if how == "segfault":
        ctypes.string_at(0)
    if how == "flood":
        for _ in range(50):
            sys.stdout.write("x" * (1 << 20))
            os.write(1, b"y" * (1 << 20))
    if how == "hang":
        time.sleep(3600)
    return how


@step(retries=0)
async def block_the_loop() -> None:
    note("blocking")
    time.sleep(3600)


@dataclass
class Call:
    step: str
    input: object = None
    options: dict = field(default_factory=dict)


def start(call: Call) -> Future[object]:
    named = Step.named(call.step, object).options(**call.options)
    return named.start() if call.input is None else named.start(call.input)


@workflow
def run_step(call: Call) -> object:
    return start(call).result()


@workflow
def run_all(calls: list[Call]) -> list[object]:
    outcomes = []
    for future in [start(call) for call in calls]:
        try:
            outcomes.append(future.result())
        except Failure as failure:
            outcomes.append(failure.kind)
    return outcomes


@workflow
def version_on_request() -> str:
    GO.receive()
    return version()


@step
def book(entry: str, amount: int, after: str | None) -> str:
    """Writes each attempt to the soak test's ledger. Each attempt returns another receipt."""
    receipt = os.urandom(8).hex()
    effect = {"run": info().run, "entry": entry, "amount": amount, "after": after}
    line = {"key": step_info().idempotency_key, "effect": effect, "receipt": receipt}
    with (FILES / "ledger").open("a") as ledger:
        ledger.write(json.dumps(line) + "\n")
    time.sleep(0.5)  # A fault in this time comes after the effect, and before its record.
    return receipt


@workflow
def payment(amount: int) -> list[str]:
    charged = book("charge", amount, None)
    return [charged, book("settle", amount, charged)]
