from dataclasses import dataclass
from typing import Annotated

from reprise import Attribute, Channel, Decision, dead_end, go_to, step, within, workflow

VERIFIED = Attribute[bool]("verified")
REMINDERS = Attribute[int]("reminders")
STOP_REMINDING = Channel[None]("stop_reminding")


@dataclass
class Signup:
    email: str
    remind_every: Annotated[float, {"minimum": 0, "description": "Seconds between reminders."}]


@dataclass
class Status:
    verified: bool
    reminders: int


@step
def send_reminder(email: str) -> None:
    print(f"reminding {email} to verify")


@workflow(next=["signup"], form=Signup, search={VERIFIED.key: "boolean"}, channels=[STOP_REMINDING])
def signup(user: Signup) -> Decision[None]:
    """Reminds a new user to verify their address, until they do."""
    within(user.remind_every, STOP_REMINDING.start_receive())
    if VERIFIED.get():
        return dead_end()
    send_reminder(user.email)
    REMINDERS.set(REMINDERS.get(0) + 1)
    return go_to(signup.again(user))


@signup.update
def verify() -> str:
    if VERIFIED.get():
        return "already verified"
    VERIFIED.set(True)
    STOP_REMINDING.send(None)
    return "verified"


@signup.query
def status() -> Status:
    return Status(verified=VERIFIED.get(False), reminders=REMINDERS.get(0))
