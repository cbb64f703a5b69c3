// The agent's loop. This is workflow code, so it goes on from where it was after a crash, or after days of waiting.

import { ask, type Decision, emit, Failure, goTo, type State, Stream, workflow } from "reprise";
import { z } from "zod";

import { callModel, type Message, type ToolCall, type ToolResult } from "./model.ts";
import { tools } from "./tools.ts";

const MAX_TURNS = 8;

/** The model is told of these kinds of failure, so that it can correct itself. Any other fails the run. */
const MODEL_MISTAKES = ["invalid", "UnknownOrder", "BadAmount"];

/** Lets a chat window show what the agent is doing. The text that it writes goes to the default stream. */
export const toolCalls = new Stream<ToolCall>("tools");

export const supportAgent = workflow(
  "support_agent",
  {
    description: "Answers a customer's question about an order. It can make a refund, if a person approves.",
    input: z.string(),
    next: ["turn"],
  },
  (question): Decision<string> => goTo(turn, { conversation: [{ role: "user", content: question }], number: 1 }),
);

interface Turn {
  conversation: Message[];
  number: number;
}

/** Calls the model once, and then the tools that it asks for. Each turn begins on the newest deployed version. */
const turn: State<Turn> = supportAgent.state("turn", { next: ["turn"] }, async ({ conversation, number }: Turn) => {
  const reply = await callModel(conversation);
  if (reply.toolCalls.length === 0) return reply.text;
  if (number >= MAX_TURNS) {
    throw new Failure("TooManyTurns", `the model has no answer after ${MAX_TURNS} turns`, { retryable: false });
  }

  emit("\n");
  const results: ToolResult[] = [];
  for (const call of reply.toolCalls) results.push(await useTool(call));
  conversation.push({ role: "assistant", content: reply.content }, { role: "user", content: results });
  return goTo(turn, { conversation, number: number + 1 });
});

async function useTool(call: ToolCall): Promise<ToolResult> {
  toolCalls.emit(call);
  const tool = tools.find(({ name }) => name === call.name);
  if (!tool) return toolError(call, `There is no tool named ${call.name}.`);
  if (tool.spendsMoney && !(await isApproved(call))) {
    return toolError(call, "A person refused this. Do not try it again.");
  }
  try {
    // The model may have written any input, and the step's validator checks it.
    return toolResult(call, await tool.step(call.input as never));
  } catch (error) {
    if (error instanceof Failure && MODEL_MISTAKES.includes(error.kind)) return toolError(call, error.message);
    throw error;
  }
}

/** Halts the run until a person answers, in the console or with `reprise answer`. */
async function isApproved(call: ToolCall): Promise<boolean> {
  const message = `May the agent call ${call.name} with ${JSON.stringify(call.input)}?`;
  const { answer } = await ask("approve", { message, form: z.boolean(), timeout: "2d" });
  return answer;
}

function toolResult(call: ToolCall, content: string): ToolResult {
  return { type: "tool_result", tool_use_id: call.id, content };
}

function toolError(call: ToolCall, message: string): ToolResult {
  return { ...toolResult(call, message), is_error: true };
}
