// Gives output and stray errors to the attempt whose code caused them.

import { inspect } from "node:util";

import { Attempt } from "./attempt.ts";

type Write = (chunk: string | Uint8Array, ...rest: unknown[]) => boolean;

/** `console` and most loggers write through these two streams. */
export function captureOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const writeThrough = stream.write.bind(stream) as Write;
    const write: Write = (chunk, ...rest) => {
      const attempt = Attempt.current();
      if (!attempt || attempt.hasEnded) return writeThrough(chunk, ...rest);
      const encoding = rest.find((argument) => typeof argument === "string") as BufferEncoding | undefined;
      attempt.log(typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
      const callback = rest.find((argument) => typeof argument === "function");
      if (callback) process.nextTick(callback);
      return true;
    };
    stream.write = write;
  }
}

export function catchStrayErrors(): void {
  process.on("uncaughtException", handleStrayError);
  process.on("unhandledRejection", handleStrayError);
}

function handleStrayError(error: unknown): void {
  const attempt = Attempt.current();
  if (!attempt) {
    // Top-level code started it, so nothing in the process can be trusted. The binary starts a new one.
    console.error(`an error outside any step ends the step process: ${inspect(error)}`);
    process.exit(1);
  }
  if (attempt.hasEnded) {
    const { name, run } = JSON.parse(attempt.info) as { name: string; run: string };
    console.error(`step "${name}" of run "${run}" has ended, but code that it started threw: ${inspect(error)}`);
  } else {
    attempt.crash(error);
  }
}
