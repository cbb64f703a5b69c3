// What Node's errors say, in terms of the project.

import { fileURLToPath, pathToFileURL } from "node:url";

const MAX_CAUSES = 5;
const FRAME = /^\s+at /;
const NOT_THE_PROJECTS = /[( ]node:|\/(sdk|clients)\/typescript\/src\//;

/** A connection that fails on every address has no message of its own. */
export function explain(error: Error): string {
  if (error.message === "" && error instanceof AggregateError) return error.errors.map(String).join("; ");
  return String(error.message);
}

/** Leaves out the frames of the SDK and of Node, and adds the causes, where `fetch` keeps its real reason. */
export function stackOf(error: Error): string | undefined {
  const lines = framesOf(error);
  let cause = error.cause;
  for (let depth = 0; depth < MAX_CAUSES && cause instanceof Error; depth++) {
    lines.push(`caused by ${cause.name}: ${explain(cause)}`, ...framesOf(cause));
    cause = cause.cause;
  }
  return lines.length > 0 ? lines.join("\n") : undefined;
}

function framesOf(error: Error): string[] {
  const project = pathToFileURL(`${process.cwd()}/`);
  return String(error.stack)
    .split("\n")
    .filter((line) => FRAME.test(line) && !NOT_THE_PROJECTS.test(line))
    .map((line) => line.trim().replace(project.href, "").replace(fileURLToPath(project), ""));
}
