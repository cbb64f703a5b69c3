"""Values from states, threads and the event loop."""

import asyncio
from datetime import date

from reprise import Channel, Failure, Stream, emit, sleep, step, step_info, within, workflow

DAYS = Stream[date]("days")
REPLIES = Channel[str]("replies")


@step(retry_delay="1d")
async def narrate() -> None:
    attempt = step_info().attempt
    emit(f"loop {attempt}")
    await asyncio.to_thread(emit, f"thread {attempt}")
    if attempt == 1:
        raise Failure("Busy", "try later", retry_after=60)


@workflow(channels=[REPLIES])
def story() -> None:
    narrate.start().result()
    DAYS.emit(date(2030, 1, 1))
    emit("and then?")
    emit(within("1h", REPLIES.start_receive()))
    sleep("1d")
    emit("the end?")
    REPLIES.receive()
