/** A client for Node.js programs, typed by the same definitions that the component is built from. */

export { Problem } from "../../../clients/typescript/index.mjs";
export type {
  StreamDiscard,
  StreamEvent,
  StreamOptions,
  StreamReader,
  StreamValue,
} from "../../../clients/typescript/index.mjs";
export { Client, type ClientOptions, type StartOptions } from "./client/client.ts";
export type { RunHandle, RunState } from "./client/handle.ts";
