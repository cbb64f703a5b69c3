// Steps that print, throw and hang, beside each other.

import { existsSync, writeFileSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";

import { heartbeat, info, step, stepInfo, stepSignal } from "reprise";

class Declined extends Error {}

function decline(): never {
  throw new Declined("no funds");
}

async function untilExists(path: string): Promise<void> {
  while (!existsSync(path)) await pause(10);
}

step("bystander", async (flag: string) => {
  console.log(`${info().run} waits`);
  writeFileSync(`${flag}.${info().run}`, "waits");
  await untilExists(flag);
  process.stderr.write(Buffer.from(`${info().run} goes on ✓\n`));
  return process.pid;
});

step("throws", decline);
step("throws_in_a_timer", () => new Promise(() => setTimeout(decline)));
step("forgets_to_await", () => void Promise.resolve().then(decline));
step("throws_half_a_character", () => Promise.reject(new Error("half \ud83d")));

step("throws_after_its_end", (flag: string) => {
  void untilExists(flag).then(() => {
    writeFileSync(`${flag}.thrown`, "thrown");
    decline();
  });
});

step("floods", () => {
  for (let line = 0; line < 100_000; line++) console.log("x".repeat(1000));
});

step("waits_for_its_signal", async (path: string) => {
  writeFileSync(path, "began");
  await pause(3_600_000, undefined, { signal: stepSignal() }).finally(() => writeFileSync(path, "stopped"));
});

step("holds_the_event_loop", (path: string) => {
  writeFileSync(path, "began");
  const sleeper = new Int32Array(new SharedArrayBuffer(4));
  while (!heartbeat(null)) Atomics.wait(sleeper, 0, 0, 10);
  writeFileSync(path, "stopped");
});

step("resumes", () => {
  const { heartbeat: progress } = stepInfo();
  if (progress !== null) return progress;
  heartbeat({ row: 2n ** 60n });
  return decline();
});
