"""The typed clients and the fixture."""

import asyncio
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from cases.flows import account, balance, child, deposit, double, sleeper
from cases.models import LAST, METHODS, Card, Invoice, amount_due, billing, raise_amount, verbatim
from reprise import Canceled, Failure, Json, step_info
from reprise.client import AsyncClient, Problem
from reprise.testing import Server, ServerError

CARD = Card(kind="card", last_digits="1234")
INVOICE = Invoice.model_validate(
    {"serialNumber": 2**63 - 1, "amount": "1.10", "due": "2030-01-01T00:00:00Z", "link": "http://a/", "method": CARD}
)


@pytest.mark.reprise(start_at=datetime(2030, 1, 1, tzinfo=UTC))
def test_the_plain_client_and_mocks(reprise_server: Server) -> None:
    client = reprise_server.client
    with pytest.raises(Failure, match="mock"):
        client.run(child, 1)

    async def flaky(invoice: Invoice) -> Invoice:
        if step_info().attempt == 1:
            raise OSError("not yet")
        return invoice

    reprise_server.mock(raise_amount, flaky)
    run = client.start(billing.options(id="bill"), INVOICE)
    with pytest.raises(ServerError, match="methods"):
        run.result()
    assert (run.get(LAST), run.call(amount_due, 2)) == (INVOICE, Decimal("3.10"))
    run.send(METHODS, CARD)
    assert run.wait()["status"] == "HALTED"
    with pytest.raises(Problem, match="last_digits"):
        run.answer("method", {"kind": "card", "last_digits": "x"})
    run.answer("method", CARD)
    assert run.result() == [INVOICE, INVOICE]
    assert client.run(verbatim, Json('{"a": [1.10, 1e400]}')) == Json('{"a": [1.10, 1e400]}')

    began = reprise_server.now
    nap = client.start(sleeper, 30 * 86400)
    reprise_server.advance(timedelta(days=29))
    assert nap.show()["status"] == "RUNNING"
    nap.result()
    assert (began.year, reprise_server.now - began) == (2030, timedelta(days=30))


@pytest.mark.reprise(native=True)
def test_the_async_client_and_real_steps(reprise_server: Server) -> None:
    async def scenario() -> None:
        client = AsyncClient()
        assert await asyncio.gather(*(client.run(child, number) for number in range(3))) == [0, 2, 4]
        savings = await client.start(account, 1)
        assert (await savings.call(deposit, 2), await savings.call(balance)) == (6, 6)
        with pytest.raises(Failure, match="Negative") as caught:
            await savings.call(deposit, -1)
        assert caught.value.details == -1

        reprise_server.mock(double.name, lambda number: number)
        assert await savings.call(deposit, 1) == 7
        nap = await client.start(sleeper, 60)
        await nap.cancel("awake")
        with pytest.raises(Canceled):
            await nap.result()
        with pytest.raises(Problem, match="reprise serve"):
            await AsyncClient("http://127.0.0.1:1", retry_for=0).run(child, 1)

    asyncio.run(scenario())
