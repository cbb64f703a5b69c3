// Stack traces in terms of the project's own files.

import { origins } from "reprise:project";

/** As in `async*detonate@bundle.js:120:9`. */
const FRAME = /^(?:[\w ]+\*)?(.*)@.*bundle\.js:(\d+):\d+$/;

/** Leaves out the frames of the SDK and the engine. */
export function stackOf(error: Error): string | undefined {
  const places = origins.split("\n");
  const frames = String(error.stack)
    .split("\n")
    .flatMap((frame) => {
      const [, name = "", line] = FRAME.exec(frame) ?? [];
      const place = places[Number(line) - 1];
      // The engine marks a closure with the name of what holds it and `/<`.
      return place ? [`at ${name.replace(/[/<]+$/, "") || "<anonymous>"} (${place})`] : [];
    });
  return frames.length > 0 ? frames.join("\n") : undefined;
}
