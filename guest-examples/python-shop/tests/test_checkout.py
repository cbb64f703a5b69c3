from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from reprise import Failure, Timeout
from reprise.testing import Server
from shop.models import Order, Receipt
from shop.steps import charge, record, release, reserve
from shop.web import app
from shop.workflows import checkout

PIANO = Order(id="1", item="piano", cents=900_000)


@pytest.fixture
def calls(reprise_server: Server) -> list[str]:
    """Mocks every step, and lists those that write."""
    calls: list[str] = []
    reprise_server.mock(reserve, lambda order: calls.append("reserve"))
    reprise_server.mock(release, lambda order: calls.append("release"))
    reprise_server.mock(record, lambda receipt: calls.append("record"))
    reprise_server.mock(charge, lambda order: Receipt(order=order.id, charge="ch_1", cents=order.cents))
    return calls


def test_a_large_order_is_paid_once_it_is_approved(reprise_server: Server, calls: list[str]) -> None:
    web = TestClient(app)
    assert web.post("/orders", json=PIANO.model_dump()).status_code == 202
    assert reprise_server.client.handle(checkout, "order-1").wait()["status"] == "HALTED"
    assert web.post("/orders/1/approval", json={"approved": True}).status_code == 200
    assert web.get("/orders/1").json() == {"order": "1", "charge": "ch_1", "cents": 900_000}
    assert calls == ["reserve", "record"]


def test_an_order_that_nobody_approves_is_released(reprise_server: Server, calls: list[str]) -> None:
    began = reprise_server.now
    with pytest.raises(Timeout):
        reprise_server.client.run(checkout, PIANO)
    assert reprise_server.now - began == timedelta(days=2)
    assert calls == ["reserve", "release"]


def test_a_charge_is_retried_before_the_item_is_released(reprise_server: Server, calls: list[str]) -> None:
    def unreachable(order: Order) -> Receipt:
        calls.append("charge")
        raise ConnectionError("no route")

    reprise_server.mock(charge, unreachable)
    with pytest.raises(Failure, match="ConnectionError: no route"):
        reprise_server.client.run(checkout, Order(id="2", item="lamp", cents=4900))
    assert calls == ["reserve", *["charge"] * 6, "release"]
