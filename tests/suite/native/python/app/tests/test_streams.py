"""Following a stream on the test server, whose clock stands still."""

import asyncio
from datetime import date, timedelta

import pytest
from cases.streams import DAYS, REPLIES, narrate, story
from reprise import emit
from reprise.client import Discard, StreamValue
from reprise.testing import Server, ServerError

VALUES = ["loop 2", "thread 2", "and then?", "a dragon", "the end?"]


@pytest.mark.reprise(native=True)
def test_a_reader_gets_what_there_is_before_it_moves_the_clock(reprise_server: Server) -> None:
    began = reprise_server.now
    run = reprise_server.client.start(story)
    reprise_server.advance(60)  # the delay that the step names
    events = []
    with pytest.raises(ServerError, match="replies"):
        for event in run.stream():
            events.append(event)
            if event == StreamValue(6, "and then?"):
                run.send(REPLIES, "a dragon")
    assert events[2] == Discard(3, [range(1, 3)], "narrate")
    assert run.collect(follow=False) == VALUES
    assert reprise_server.now - began == timedelta(days=1, seconds=60)

    run.send(REPLIES, "yes")
    assert run.collect(DAYS) == [date(2030, 1, 1)]
    assert list(run.stream(after=7)) == [StreamValue(8, "the end?")]


def test_the_async_reader_and_a_mock_that_emits(reprise_server: Server) -> None:
    async def scenario() -> None:
        run = await reprise_server.async_client.start(story)
        async for event in run.stream():
            if isinstance(event, StreamValue) and event.value.endswith("?"):
                await run.send(REPLIES, "a dragon")
        assert await run.collect() == VALUES[2:]

    emit("outside any step")
    reprise_server.mock(narrate, lambda: emit("from a mock"))
    asyncio.run(scenario())
