// The step process: it loads the project in Node.js, and runs the attempts that the `reprise` binary sends.

import { dirname, join } from "node:path";

import { messageOf } from "../failure.ts";
import { stringify } from "../json.ts";
import { manifest, type Project } from "../runtime/manifest.ts";
import { steps } from "../runtime/registry.ts";
import { Attempt } from "./attempt.ts";
import { captureOutput, catchStrayErrors } from "./attribution.ts";
import { Link, type Request } from "./link.ts";

const path = process.env.REPRISE_STEP_SOCKET;
if (!path) throw new Error("only `reprise` starts the step process; use `reprise worker FOLDER`");

// This module loads before the project, whose loggers may keep the `write` that they find.
const link = new Link(path, join(dirname(String(process.argv[1])), "thread.mjs"));
captureOutput();

const running = new Map<number, Attempt>();

/** Call it once the project has loaded. */
export function serve(project: Project): void {
  catchStrayErrors();

  link.send({ type: "ready", manifest: stringify(manifest(project)), concurrent: true });
  link.listen((request) => {
    switch (request.type) {
      case "run":
        return begin(request);
      case "cancel":
        return running.get(request.id)?.cancel();
      case "ping":
        return link.send({ type: "pong" });
    }
  });
}

function begin({ id, step, input, info }: Request & { type: "run" }): void {
  let body: () => unknown;
  try {
    const { run, decode } = steps.get(step);
    const decoded = decode(input);
    body = () => run(decoded as never);
  } catch (error) {
    return link.send({ type: "unfit", id, message: messageOf(error) });
  }
  const attempt = new Attempt(id, info, link, () => running.delete(id));
  running.set(id, attempt);
  void attempt.run(body);
}
