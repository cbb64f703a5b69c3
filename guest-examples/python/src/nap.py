import random
import time
from dataclasses import dataclass

from reprise import Step, workflow

echo = Step.named("echo", int)


@dataclass
class Nap:
    drawn: int
    echoed: int
    slept: float


@workflow
def nap(seconds: float) -> Nap:
    """Uses the standard library's randomness, clock and sleep, which are all the same on replay."""
    drawn = random.getrandbits(32)
    echoed = echo(drawn)
    began = time.monotonic()
    time.sleep(seconds)
    return Nap(drawn, echoed, slept=time.monotonic() - began)
