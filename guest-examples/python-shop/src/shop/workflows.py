import asyncio

from reprise import Failure, start_ask, workflow

from .models import Order, Receipt, Verdict
from .steps import charge, record, release, reserve

APPROVAL_ABOVE_CENTS = 50_000


@workflow(form=Order)
async def checkout(order: Order) -> Receipt:
    """Reserves the item and takes payment. A person approves a large order first."""
    try:
        await reserve.start(order)
        if order.cents > APPROVAL_ABOVE_CENTS:
            reply = await start_ask("approve", Verdict, message=f"Sell {order.item}?", timeout="2d")
            if not reply.answer.approved:
                raise Failure("Rejected", "the order was not approved")
        receipt = await charge(order)
    except (Failure, asyncio.CancelledError):
        await release.start(order)
        raise
    await record.start(receipt)
    return receipt
