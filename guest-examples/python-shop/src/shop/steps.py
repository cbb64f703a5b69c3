"""These run in ordinary Python. Each may run twice, so each gives its idempotency key to what it changes."""

import logging
import os

import httpx
import psycopg
from reprise import Failure, step, step_info

from .models import Order, Receipt

DATABASE_URL = os.environ["DATABASE_URL"]
payments = httpx.AsyncClient(base_url=os.environ["PAYMENTS_URL"], timeout=20)
log = logging.getLogger(__name__)


def execute(sql: str, *values: object) -> None:
    with psycopg.connect(DATABASE_URL, autocommit=True) as database:
        database.execute(sql, values)


@step(retry_for="1h")
def reserve(order: Order) -> None:
    key = step_info().idempotency_key
    execute("insert into reservations values (%s, %s, %s) on conflict do nothing", key, order.id, order.item)


@step(retries="unlimited")
def release(order: Order) -> None:
    execute("update reservations set released = true where order_id = %s", order.id)


@step(retries=5, timeout="30s")
async def charge(order: Order) -> Receipt:
    headers = {"Idempotency-Key": step_info().idempotency_key}
    response = await payments.post("/charges", json={"order": order.id, "cents": order.cents}, headers=headers)
    if response.status_code == httpx.codes.PAYMENT_REQUIRED:
        raise Failure("Declined", "the card was declined", retryable=False)
    log.info("the charge of %d cents got status %d", order.cents, response.status_code)
    return Receipt(order=order.id, charge=response.raise_for_status().json()["id"], cents=order.cents)


@step(retries="unlimited")
def record(receipt: Receipt) -> None:
    values = (step_info().idempotency_key, receipt.order, receipt.charge, receipt.cents)
    execute("insert into payments values (%s, %s, %s, %s) on conflict do nothing", *values)
