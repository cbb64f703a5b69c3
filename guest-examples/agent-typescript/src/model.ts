// The step that calls the model. It runs in Node.js, with the vendor's own library.

import Anthropic, { APIError } from "@anthropic-ai/sdk";
import { emit, Failure, step, stepSignal } from "reprise";
import { z } from "zod";

import { tools } from "./tools.ts";

const MODEL = "claude-sonnet-5-6";
const INSTRUCTIONS = "You answer a shop's customers, briefly. Look an order up before you say or do anything about it.";

// Reprise does the retrying: its waits outlast a crash, and each attempt shows in the run's history.
const client = new Anthropic({ apiKey: process.env.ANTHROPIC_API_KEY, maxRetries: 0 });

export type Message = Anthropic.MessageParam;
export type ToolResult = Anthropic.ToolResultBlockParam;
export type ToolCall = Pick<Anthropic.ToolUseBlock, "id" | "name" | "input">;

export interface Reply {
  text: string;
  toolCalls: ToolCall[];
  /** All that the model wrote, which it needs to see again in the next turn. */
  content: Message["content"];
}

/** Emits the text as it comes. If an attempt fails halfway, readers are told to discard what it has emitted. */
export const callModel = step(
  "call_model",
  { timeout: "10m", retries: 8, retryJitter: 0.2 },
  async (messages: Message[]): Promise<Reply> => {
    const request = { model: MODEL, max_tokens: 8192, system: INSTRUCTIONS, messages, tools: describeTools() };
    const stream = client.messages.stream(request, { signal: stepSignal() });
    stream.on("text", (text) => emit(text));
    const { content, stop_reason } = await stream.finalMessage().catch(throwAsFailure);

    // A tool's input may be cut short, and half an amount is still a number.
    if (stop_reason !== "end_turn" && stop_reason !== "tool_use") {
      throw new Failure("UnfinishedReply", `the model stopped because of \`${stop_reason}\``, { retryable: false });
    }
    const texts = content.filter((block) => block.type === "text");
    const calls = content.filter((block) => block.type === "tool_use");
    return {
      text: texts.map(({ text }) => text).join(""),
      toolCalls: calls.map(({ id, name, input }) => ({ id, name, input })),
      content,
    };
  },
);

function describeTools(): Anthropic.Tool[] {
  return tools.map(({ name, description, input }) => ({
    name,
    description,
    input_schema: { ...z.toJSONSchema(input), type: "object" },
  }));
}

/** A bad request or key will not get better. A rate limit will, and its `Retry-After` says when. */
function throwAsFailure(error: unknown): never {
  if (!(error instanceof APIError)) throw error;
  const { status, headers, message } = error as APIError;
  const isFinal = status !== undefined && status < 500 && ![408, 409, 429].includes(status);
  const retryAfter = headers?.get("retry-after");
  throw new Failure(error.constructor.name, message, { retryable: !isFinal, retryAfter, cause: error });
}
