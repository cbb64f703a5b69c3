/** Durable workflows in TypeScript and JavaScript. docs/typescript.md is the guide. */

// eslint-disable-next-line @typescript-eslint/triple-slash-reference -- ambient modules cannot be imported
/// <reference path="./runtime/host.d.ts" />

export { type Answer, ask, type AskOptions, RUN_STARTER } from "./ask.ts";
export { Attribute } from "./attribute.ts";
export { askUrl, type CallbackUrlOptions, callbackUrl } from "./callback-url.ts";
export { Channel } from "./channel.ts";
export type { Child, ChildOptions, Starter } from "./child.ts";
export { heartbeat, type Info, info, type StepInfo, stepInfo, stepSignal } from "./context.ts";
export { type Decider, decider } from "./decider.ts";
export { complete, deadEnd, forceComplete, goTo, goToAll, spawn } from "./decision.ts";
export type { Decision, Failed, State } from "./decision.ts";
export { env } from "#platform/env";
export { checkStatus } from "./effects/fetch.ts";
export * as files from "#platform/files";
export { Failure, type FailureOptions } from "./failure.ts";
export type { FailedRun } from "./failure-hook.ts";
export { graph, type GraphData, Task } from "./graph.ts";
export { type InboundRequest, inboundRequest } from "./inbound-request.ts";
export { parse, stringify } from "./json.ts";
export { type Lock, lock } from "./lock.ts";
export type { Pending } from "./pending.ts";
export { callback, ifElse, repeatWhile, when } from "./pipeline/stages.ts";
export type { Callback, CallbackOptions, Condition, PipelineObject, Stage } from "./pipeline/stages.ts";
export { pipeline, type PipelineOutput } from "./pipeline/states.ts";
export { type CallOptions, type Handler, Run } from "./run.ts";
export { type Decoders, type Step, step, type StepOptions } from "./step.ts";
export { emit, Stream } from "./stream.ts";
export { type Duration, sleep, sleepUntil, type Time, type TimerOptions } from "./time.ts";
export type { Decoder, Schema, Validator } from "./validator.ts";
export { waitAny, waitCombination, within } from "./wait.ts";
export { actor, type Search, type StateOptions, type Workflow, workflow, type WorkflowOptions } from "./workflow.ts";
