"""What the conformance suite runs to test streams, named delays, callback URLs and keys."""

from dataclasses import dataclass

from reprise import (
    Channel,
    Failure,
    InboundRequest,
    Step,
    Stream,
    Workflow,
    emit,
    http,
    sleep,
    step,
    step_info,
    workflow,
)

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


@dataclass
class Payment:
    cents: int


PAID = Channel[InboundRequest[Payment]]("paid")


@workflow(channels=[PAID])
def await_payment() -> dict[str, object]:
    url = PAID.callback_url(once=True, expires_in="1h")
    Step.named("echo", str)(url)
    request = PAID.receive()
    return {
        "url": url,
        "method": request.method,
        "signature": request.headers.get("x-signature"),
        "query": request.query,
        "body": request.content.decode(),
        "cents": request.payload.cents,
    }


@step
def read_key() -> str | None:
    return step_info().key


@workflow
def tenant() -> str:
    """Passes the key that a step sees through a debounced child."""
    key = read_key.options(key="acme")()
    return Workflow.named("echo", str).options(key="globex", debounce="10ms", debounce_max_wait="1h")(key)
