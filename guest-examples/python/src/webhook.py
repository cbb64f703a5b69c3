from dataclasses import dataclass

from reprise import http, step, step_info, workflow


@dataclass
class Webhook:
    url: str
    body: object = None


@dataclass
class Delivery:
    status: int
    body: str
    attempts: int


@step(retries=5, retry_delay=0.2, timeout="30s")
def deliver(hook: Webhook) -> Delivery:
    this = step_info()
    response = http.post(hook.url, headers={"idempotency-key": this.idempotency_key}, json=hook.body)
    return Delivery(response.status, response.text, this.attempt)


@workflow
def webhook(hook: Webhook) -> Delivery:
    """Posts a body to a URL, with the same idempotency key on every attempt."""
    return deliver(hook)
