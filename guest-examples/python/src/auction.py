from reprise import Attribute, Channel, Decider, decider

OFFERS = Channel[int]("offers")
HEARD = Attribute[list[int]]("heard")


@decider(channels=[OFFERS])
def auction(run: Decider[int, list[int]]) -> None:
    """Hears offers until one reaches the price, or a day has passed. Gives those that it heard."""
    if run.just_started:
        run.listen(OFFERS)
        run.start_timer("closing", "1d")
    if run.received(OFFERS):
        HEARD.set([*HEARD.get([]), run.message(OFFERS)])
    if run.completed("closing") or any(offer >= run.input for offer in HEARD.get([])):
        run.stop(HEARD.get([]))
