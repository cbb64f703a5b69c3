from reprise import Channel, Decision, complete, go_to, workflow

IN = Channel[int | None]("in")


@workflow(next=["count"], channels=[IN])
def tally() -> Decision[int]:
    """Adds up the numbers from channel `in`, until it gets null."""
    return go_to(count(0))


@tally.state(next=["count"])
def count(total: int) -> Decision[int]:
    """Each message ends in a checkpoint, so recovery costs the same however many there have been."""
    number = IN.receive()
    return complete(total) if number is None else go_to(count(total + number))
