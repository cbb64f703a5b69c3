import time
from dataclasses import dataclass

from chain import chain
from reprise import Decider, Failure, decider, step


@dataclass
class Purchase:
    cents: int
    parcels: int
    hold: float
    """Seconds in which the buyer may change their mind."""
    lag: float = 0
    """Seconds that the warehouse takes to answer."""
    timeout: float = 600
    """Seconds after which to give up on the warehouse."""


@step
def charge(cents: int) -> str:
    if cents > 10_000:
        raise Failure("Declined", "over the card's limit", retryable=False)
    print(f"charged {cents}")
    return f"receipt for {cents}"


@step(retries=0)
def reserve(lag: float) -> None:
    time.sleep(lag)


@decider(name="decider")
def fill_order(run: Decider[Purchase, dict[str, object]]) -> None:
    """Fills an order, deciding anew after each event."""
    if run.just_started:
        run.schedule("pay", charge, run.input.cents)
        run.schedule("stock", reserve.options(timeout=run.input.timeout), run.input.lag)
    if run.timed_out("stock"):
        run.fail("the warehouse did not answer")
    run.wait_for("pay", "stock")

    if run.completed("pay") and run.completed("stock") and not run.scheduled("hold"):
        run.start_timer("hold", run.input.hold)
    if run.event == "hold":
        run.start_child("pack", chain, run.input.parcels)
    if run.completed("pack"):
        run.stop({"receipt": run.result("pay"), "packed": run.result("pack")})
