import pytest
from reprise import Timeout
from reprise.testing import Server
from support.agent import TOOL_CALLS, support_agent
from support.model import Message, Reply, ToolCall, call_model
from support.tools import Refund, look_up_order, refund_order

REFUND = ToolCall("call-1", "refund_order", {"order": "A-7", "cents": 4900})


def eager_model(conversation: list[Message]) -> Reply:
    """Asks for a refund, and then repeats what came of it."""
    if len(conversation) == 1:
        return Reply("", [REFUND])
    return Reply(conversation[-1].content[0]["content"])


@pytest.fixture
def refunds(reprise_server: Server) -> list[Refund]:
    refunds: list[Refund] = []

    def pay(refund: Refund) -> str:
        refunds.append(refund)
        return "Paid."

    reprise_server.mock(call_model, eager_model)
    reprise_server.mock(refund_order, pay)
    return refunds


def test_a_refund_waits_for_approval(reprise_server: Server, refunds: list[Refund]) -> None:
    run = reprise_server.client.start(support_agent, "My lamp is broken.")
    assert run.wait()["status"] == "HALTED"
    assert refunds == []
    run.answer("approve", True)
    assert run.result() == "Paid."
    assert refunds == [Refund("A-7", 4900)]
    assert run.collect(TOOL_CALLS) == [REFUND]


def test_the_model_hears_of_a_bad_input(reprise_server: Server) -> None:
    def careless_model(conversation: list[Message]) -> Reply:
        if len(conversation) == 1:
            return Reply("", [ToolCall("call-1", "look_up_order", {"order": 7})])
        return Reply(conversation[-1].content[0]["content"])

    reprise_server.mock(call_model, careless_model)
    reprise_server.mock(look_up_order, lambda lookup: "A lamp.")
    assert "/order: expected a string" in reprise_server.client.run(support_agent, "Where is my lamp?")


def test_nothing_is_paid_if_nobody_answers(reprise_server: Server, refunds: list[Refund]) -> None:
    with pytest.raises(Timeout):
        reprise_server.client.run(support_agent, "My lamp is broken.")
    assert refunds == []
