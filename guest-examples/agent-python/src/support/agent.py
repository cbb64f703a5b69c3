"""The agent's loop. This is workflow code, so it goes on from where it was after a crash, or after days of waiting."""

import json
from typing import Any

from reprise import Decision, Failure, Stream, ask, complete, emit, go_to, workflow

from .model import Message, ToolCall, call_model
from .tools import TOOLS

MAX_TURNS = 8

MODEL_MISTAKES = ("invalid", "UnknownOrder", "BadAmount")
"""The model is told of these kinds of failure, so that it can correct itself. Any other fails the run."""

TOOL_CALLS = Stream[ToolCall]("tools")
"""Lets a chat window show what the agent is doing. The text that it writes goes to the default stream."""


@workflow(next=["turn"])
def support_agent(question: str) -> Decision[str]:
    """Answers a customer's question about an order. It can make a refund, if a person approves."""
    return go_to(turn([Message("user", question)], 1))


@support_agent.state(next=["turn"])
async def turn(conversation: list[Message], number: int) -> Decision[str]:
    """Calls the model once, and then the tools that it asks for. Each turn begins on the newest deployed version."""
    reply = await call_model(conversation)
    if not reply.tool_calls:
        return complete(reply.text)
    if number >= MAX_TURNS:
        raise Failure("TooManyTurns", f"the model has no answer after {MAX_TURNS} turns", retryable=False)

    emit("\n")
    results = [use_tool(call) for call in reply.tool_calls]
    conversation += [Message("assistant", reply.content), Message("user", results)]
    return go_to(turn(conversation, number + 1))


def use_tool(call: ToolCall) -> dict[str, Any]:
    TOOL_CALLS.emit(call)
    tool = TOOLS.get(call.name)
    if tool is None:
        return tool_result(call, f"There is no tool named {call.name}.", is_error=True)
    if tool.spends_money and not is_approved(call):
        return tool_result(call, "A person refused this. Do not try it again.", is_error=True)
    try:
        return tool_result(call, tool.step(call.input))
    except Failure as failure:
        if failure.kind not in MODEL_MISTAKES:
            raise
        return tool_result(call, failure.message, is_error=True)


def is_approved(call: ToolCall) -> bool:
    """Halts the run until a person answers, in the console or with `reprise answer`."""
    message = f"May the agent call {call.name} with {json.dumps(call.input)}?"
    return ask("approve", bool, message=message, timeout="2d").answer


def tool_result(call: ToolCall, content: str, *, is_error: bool = False) -> dict[str, Any]:
    return {"type": "tool_result", "tool_use_id": call.id, "content": content, "is_error": is_error}
