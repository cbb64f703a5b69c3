// What wit/workflow.wit and the build give to the SDK, as componentize-js presents it.

declare module "reprise:workflow/types@1.0.0" {
  export interface Failure {
    kind: string;
    message: string;
    retryable: boolean;
    details: string | undefined;
    stack: string | undefined;
    cause: bigint | undefined;
  }
  export type Result<T, E = Failure> = { tag: "ok"; val: T } | { tag: "err"; val: E };
  export interface Target {
    state: string;
    input: string;
  }
  export type Decision = { tag: "go-to"; val: Target[] } | { tag: "complete" | "force-complete"; val: string };
}

declare module "reprise:workflow/durable@1.0.0" {
  import type { Result, Target } from "reprise:workflow/types@1.0.0";

  export function step(name: string, input: string, options: string): bigint;
  export function timer(options: string): bigint;
  export function receive(channel: string): bigint;
  export function send(run: string | undefined, channel: string, message: string, options: string): bigint;
  export function child(workflow: string, input: string, options: string): [bigint, string];
  export function awaitRun(run: string): bigint;
  export function cancelRun(run: string, options: string): bigint;
  export function call(run: string | undefined, handler: string, input: string, options: string): bigint;
  export function ask(action: string, options: string): bigint;
  export function lock(name: string): bigint;
  /** Throws an error whose `payload` is the failure if the run is canceled. */
  export function next(): [bigint, Result<string>];
  export function cancel(operation: bigint): void;
  export function get(key: string): string | undefined;
  export function set(key: string, value: string | undefined): void;
  export function channelLength(channel: string): bigint;
  export function spawn(target: Target): void;
  export function callbackUrl(channel: string, options: string): string;
}

declare module "reprise:workflow/context@1.0.0" {
  export function info(): string;
  export function heartbeat(details: string): boolean;
  export function retryAfter(delay: string): void;
  export function emit(stream: string, value: string): void;
}

declare module "reprise:project" {
  export const name: string;
  /** Whether package.json asks for native steps. */
  export const nativeByDefault: boolean;
  /** What to tell someone whose code needs Node.js. */
  export const nativeRemedy: string;
  /** One `file:line` for each line of the bundle. */
  export const origins: string;
  /** The original of each name that the bundler changed. */
  export const renamed: Partial<Record<string, string>>;
}

declare module "wasi:cli/environment@0.2.12" {
  export function getEnvironment(): [string, string][];
}

declare module "wasi:filesystem/preopens@0.2.12" {
  /** Its methods throw an error whose `payload` is WASI's error code. */
  export interface Descriptor extends Disposable {
    openAt(
      lookup: { symlinkFollow: boolean },
      path: string,
      how: { create?: boolean; truncate?: boolean; directory?: boolean },
      mode: { read?: boolean; write?: boolean },
    ): Descriptor;
    read(length: bigint, offset: bigint): [bytes: Uint8Array<ArrayBuffer>, isEnd: boolean];
    write(bytes: Uint8Array, offset: bigint): bigint;
    sync(): void;
    stat(): { size: bigint };
    readDirectory(): Disposable & { readDirectoryEntry(): { name: string } | undefined };
    createDirectoryAt(path: string): void;
    renameAt(from: string, folder: Descriptor, to: string): void;
    unlinkFileAt(path: string): void;
  }
  export function getDirectories(): [Descriptor, string][];
}

interface JSON {
  rawJSON(text: string): unknown;
}
