// What the engine's errors say, in terms of the project.

import { nativeRemedy, origins, renamed } from "reprise:project";

/** As in `async*detonate@bundle.js:120:9`. */
const FRAME = /^(?:[\w ]+\*)?(.*)@.*bundle\.js:(\d+):\d+$/;

/** The engine's words for what Node.js has and it lacks. */
const MISSING =
  /^(process|Buffer|Intl|global|require|__dirname|__filename|setImmediate|navigator|WebSocket) is not defined$/;
const MISSING_MEMBER = /globalThis\.(process|Buffer|Intl) is undefined$|\.(normalize) is not a function$/;

/** Adds the remedy if native steps would cure the error. */
export function explain(error: Error): string {
  const message = String(error.message);
  const [, name, member] = MISSING.exec(message) ?? MISSING_MEMBER.exec(message) ?? [];
  const missing = name ?? member;
  return missing ? `${message}: Node.js has \`${missing}\`, but WebAssembly does not. ${nativeRemedy}` : message;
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
