// What the engine's errors say, in terms of the project.

import { nativeRemedy, origins, renamed } from "reprise:project";

import { explainMissing } from "../../runtime/missing.mjs";

/** As in `async*detonate@bundle.js:120:9`. */
const FRAME = /^(?:[\w ]+\*)?(.*)@.*bundle\.js:(\d+):\d+$/;

/** Adds the remedy if native steps would cure the error. */
export function explain(error: Error): string {
  if (error.message === "" && error instanceof AggregateError) return error.errors.map(String).join("; ");
  const message = String(error.message);
  const missing = explainMissing(message);
  return missing ? `${message}. ${missing} ${nativeRemedy}` : message;
}

/** Leaves out the frames of the SDK and the engine. */
export function stackOf(error: Error): string | undefined {
  const places = origins.split("\n");
  const frames = String(error.stack)
    .split("\n")
    .flatMap((frame) => {
      const [, name = "", line] = FRAME.exec(frame) ?? [];
      const place = places[Number(line) - 1];
      return place ? [`at ${asWritten(name)} (${place})`] : [];
    });
  return frames.length > 0 ? frames.join("\n") : undefined;
}

/** The engine names a closure after what holds it, with `/` and `<` added. */
function asWritten(name: string): string {
  const bare = name.replace(/[/<]+$/, "");
  return (Object.hasOwn(renamed, bare) ? renamed[bare] : bare) || "<anonymous>";
}
