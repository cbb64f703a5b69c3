from dataclasses import dataclass
from typing import Annotated

from reprise import Answer, Failure, ask, step
from reprise.graph import Task, graph


@dataclass
class Claim:
    purpose: str
    cents: Annotated[int, {"minimum": 0}]


@dataclass
class Verdict:
    approved: bool


@step
def screen(claim: Claim) -> Verdict:
    """Approves small claims by itself."""
    if claim.cents == 0:
        raise Failure("EmptyClaim", "a claim is for at least one cent", retryable=False)
    return Verdict(approved=claim.cents <= 10_000)


@step
def reimburse(claim: Claim) -> int:
    print(f"paying {claim.cents} cents")
    return claim.cents


@step
def notify(claim: Claim) -> None:
    print(f"the claim for {claim.purpose} was approved")


def review(claim: Claim) -> Answer[Verdict]:
    return ask("review", Verdict, message=f"Approve {claim.cents} cents for {claim.purpose}?")


@graph(form=Claim)
def expense() -> list[Task]:
    """An expense claim, as a graph. A person reviews any claim above 10,000 cents."""
    return [
        Task.machine("screen", screen)
        .to("approved", "review")
        .pick(lambda data: "approved" if data["approved"] else "review"),
        Task.human("review", review).to("approved").pick(lambda data: "approved" if data["approved"] else None),
        Task.split("approved").to("reimburse", "notify"),
        Task.machine("reimburse", reimburse).to("settled"),
        Task.machine("notify", notify).to("settled"),
        Task.join("settled"),
    ]
