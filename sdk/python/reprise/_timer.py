"""Durable timers. They keep their deadline across restarts, and hold no memory while they wait."""

import time

from . import _host
from ._future import Future, wait
from ._json import encode
from ._options import Duration, Time

_real_sleep = time.sleep


def timer(*, after: Duration | None = None, at: Time | None = None, name: str | None = None) -> Future[None]:
    """Starts a timer, to race other operations or to wait for later."""
    options = {key: value for key, value in (("after", after), ("at", at), ("name", name)) if value is not None}
    return Future(_host.durable.timer(encode(options)))


def sleep(duration: Duration, *, name: str | None = None) -> None:
    """Like `time.sleep` in workflow code, but it also takes a `timedelta` or text such as `"3d"`."""
    return wait(timer(after=duration, name=name))


def sleep_until(moment: Time, *, name: str | None = None) -> None:
    """Waits until a time."""
    return wait(timer(at=moment, name=name))


def time_sleep(seconds: float, /) -> None:
    """Takes the place of `time.sleep`, so that a sleeping workflow sees a cancel."""
    if _host.in_workflow and seconds > 0:
        sleep(seconds)
    else:
        _real_sleep(seconds)
