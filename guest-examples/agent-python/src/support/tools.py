"""What the model may do. Each tool is a step, so it has its own retries, and its result is recorded."""

import json
import os
from dataclasses import dataclass
from typing import Any

from reprise import Failure, Step, http, schema, step, step_info

# A real shop would ask its database.
ORDERS = {"A-7": ("a desk lamp", 4900), "B-2": ("an oak table", 62000)}


@dataclass
class Lookup:
    order: str


@dataclass
class Refund:
    order: str
    cents: int


def find_order(order: str) -> tuple[str, int]:
    if order not in ORDERS:
        raise Failure("UnknownOrder", f"There is no order {order}.", retryable=False)
    return ORDERS[order]


@step(retry_jitter=0.2)
def look_up_order(lookup: Lookup) -> str:
    item, cents = find_order(lookup.order)
    return f"Order {lookup.order} is {item}, for {cents} cents."


@step(timeout="30s", retry_for="1h", retry_jitter=0.2)
def refund_order(refund: Refund) -> str:
    _, paid = find_order(refund.order)
    if not 0 < refund.cents <= paid:
        raise Failure("BadAmount", f"A refund must be from 1 to {paid} cents.", retryable=False)
    # The key is the same on every attempt, so the provider pays once.
    headers = {"Idempotency-Key": step_info().idempotency_key}
    response = http.post(f"{os.environ['PAYMENTS_URL']}/refunds", json=refund, headers=headers)
    return f"Refund {json.loads(response.body)['id']} is on its way."


@dataclass(frozen=True)
class Tool:
    step: Step[[Any], str]
    description: str
    input_schema: dict[str, Any]
    spends_money: bool = False


TOOLS = {
    "look_up_order": Tool(look_up_order, "Gives an order's item and price.", schema(Lookup)),
    "refund_order": Tool(refund_order, "Pays back all or part of an order.", schema(Refund), spends_money=True),
}
