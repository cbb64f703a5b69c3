"""What the conformance suite runs to test streams, named delays, callback URLs and keys."""

from reprise import Failure, Stream, emit, http, sleep, step, step_info, workflow

PROGRESS = Stream[int]("progress")


@step(retry_delay="1d")
def recite() -> None:
    """Only the delay that it names lets the second attempt begin today."""
    attempt = step_info().attempt
    PROGRESS.emit(attempt)
    if attempt == 1:
        emit("draft")
        raise Failure("Busy", "try later", retry_after="10ms")
    emit("é\n")
    emit({"done": True})


@workflow
def recital() -> None:
    emit("before")
    recite()
    sleep(0)
    emit("after")


@step
def fetch_politely(url: str) -> str:
    return http.get(url).text


@workflow
def courteous(url: str) -> str:
    return fetch_politely.options(retry_jitter=0.5)(url)
