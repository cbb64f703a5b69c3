"""The step that calls the model. It runs in ordinary Python, with the vendor's own library."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import anthropic
from reprise import Failure, emit, step

from .tools import TOOLS

MODEL = "claude-sonnet-5-6"
INSTRUCTIONS = "You answer a shop's customers, briefly. Look an order up before you say or do anything about it."

# Reprise does the retrying: its waits outlast a crash, and each attempt shows in the run's history.
client = anthropic.AsyncAnthropic(api_key=os.environ["ANTHROPIC_API_KEY"], max_retries=0)


@dataclass
class Message:
    role: Literal["user", "assistant"]
    content: Any
    """Text, or a list of blocks in the vendor's format."""


@dataclass
class ToolCall:
    id: str
    name: str
    input: Any


@dataclass
class Reply:
    text: str
    tool_calls: list[ToolCall] = field(default_factory=list)
    content: list[dict[str, Any]] = field(default_factory=list)
    """All that the model wrote, which it needs to see again in the next turn."""


@step(timeout="10m", retries=8, retry_jitter=0.2)
async def call_model(conversation: list[Message]) -> Reply:
    """Emits the text as it comes. If an attempt fails halfway, readers are told to discard what it has emitted."""
    messages: list[Any] = [asdict(message) for message in conversation]
    try:
        async with client.messages.stream(
            model=MODEL,
            max_tokens=8192,
            system=INSTRUCTIONS,
            messages=messages,
            tools=[
                {"name": name, "description": tool.description, "input_schema": tool.input_schema}
                for name, tool in TOOLS.items()
            ],
        ) as stream:
            async for text in stream.text_stream:
                emit(text)
            message = await stream.get_final_message()
    except anthropic.APIStatusError as error:
        raise as_failure(error) from error

    # The library raises nothing if a reply merely ends early.
    if message.stop_reason is None:
        raise Failure("BrokenReply", "the model's reply broke off")
    # A tool's input may be cut short, and half an amount is still a number.
    if message.stop_reason not in ("end_turn", "tool_use"):
        raise Failure("UnfinishedReply", f"the model stopped because of `{message.stop_reason}`", retryable=False)
    return Reply(
        text="".join(block.text for block in message.content if block.type == "text"),
        tool_calls=[
            ToolCall(block.id, block.name, block.input) for block in message.content if block.type == "tool_use"
        ],
        content=[block.to_dict(mode="json", exclude_none=True) for block in message.content],
    )


def as_failure(error: anthropic.APIStatusError) -> Failure:
    """A bad request or key will not get better. A rate limit will, and its `Retry-After` says when."""
    is_final = 400 <= error.status_code < 500 and error.status_code not in (408, 409, 429)
    delay = error.response.headers.get("retry-after")
    return Failure(type(error).__name__, error.message, retryable=not is_final, retry_after=delay)
