"""What type checkers must make of the SDK. mypy reads this file, and nothing runs it."""

import asyncio
from typing import assert_type

from reprise import Channel, Decision, Future, Stream, complete, step, workflow
from reprise.client import AsyncClient, Client, RunHandle
from reprise.testing import Server

VOTES = Channel[bool]("votes")
PROGRESS = Stream[int]("progress")


@step(native=True)
def plain(number: int) -> str:
    return str(number)


@step
async def awaited(number: int) -> bytes:
    return bytes(number)


@workflow
async def flow(number: int) -> Decision[float]:
    assert_type(plain(number), str)
    assert_type(await awaited(number), bytes)
    assert_type(awaited.start(number), Future[bytes])
    assert_type(await asyncio.gather(plain.start(number), awaited(number)), tuple[str, bytes])
    assert_type(await asyncio.create_task(VOTES.start_receive()), bool)
    return complete(1.0)


@flow.update
async def add(amount: int) -> int:
    return amount


async def clients(client: Client, async_client: AsyncClient, server: Server) -> None:
    run = client.start(flow.options(id="a"), 1)
    assert_type(run, RunHandle[float])
    assert_type(run.call(add, 1), int)
    assert_type(await async_client.run(flow, number=1), float)
    assert_type(run.collect(PROGRESS), list[int])
    assert_type(await async_client.handle(flow, "a").collect(PROGRESS), list[int])
    PROGRESS.emit("1")  # type: ignore[arg-type]
    server.mock(awaited, lambda number: b"")
    client.start(flow, "1")  # type: ignore[call-overload]
    run.send(VOTES, "yes")  # type: ignore[misc]
