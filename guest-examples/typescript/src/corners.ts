// Where JavaScript's habits meet durable waits. tests/suite/typescript.rs holds what each case must give.

import {
  Attribute,
  decider,
  type Failure,
  info,
  lock,
  sleep,
  step,
  stringify,
  waitAny,
  within,
  workflow,
} from "reprise";

import { blowUp, inbox, pause } from "./conformance.ts";
import { repeat } from "./echo.ts";

/** Gives the host a turn in which to hand a message to any receive that is open. */
const settle = () => repeat("step");

let strays = 0;

const leaveTimer = step("leave_timer", async () => {
  setTimeout(() => strays++, 20);
  await pause(1);
});

const countStrays = step("count_strays", () => pause(50).then(() => strays));

const throwLater = step("throw_later", { retries: 0 }, () => new Promise(() => setTimeout(() => JSON.parse("{") as 0)));

const infoKeys = step("info_keys", () => Object.keys(info()));

// Node.js has these, and WebAssembly does not.
declare const process: { env: Record<string, string> };

const readEnvironment = step("read_environment", { retries: 0 }, () => process.env.REGION);

const useIntl = step("use_intl", { retries: 0 }, () => new Intl.NumberFormat("de").format(1));

const decline = step("decline", { retries: 0 }, () => {
  const refused = Object.assign(new TypeError("refused"), { code: "ECONNREFUSED" });
  throw new Error("declined", { cause: new AggregateError([refused], "all failed") });
});

const makeBlob = step("make_blob", () => ({ file: new Blob(["x"]) }));

class Wallet {
  #cents = 5;
  spend() {
    return this.#cents--;
  }
}

const undone = new Attribute<unknown[]>("undone");

/** Notes what `finally` did, after a cancel that came during the wait. */
async function undoAfter(wait: () => Promise<unknown>): Promise<unknown[]> {
  const events: unknown[] = [];
  try {
    await wait();
    events.push("woke");
  } catch (error) {
    events.push((error as Failure).kind);
  } finally {
    events.push(await repeat("undone"));
  }
  undone.set(events);
  await repeat("noted"); // The last turn of a canceled state commits no attribute.
  return events;
}

const DAY = 86_400_000;

const idler = decider("idler", (run) => {
  if (run.justStarted) run.startTimer("nap", 0);
});

const cases: Record<string, () => Promise<unknown>> = {
  async loser_takes_nothing_and_can_wait_again() {
    const [plain, chained] = [inbox.receive(), inbox.receive().then((message) => ({ message }))];
    const winner = await Promise.race([plain, chained, settle()]);
    inbox.send(1);
    inbox.send(2);
    await settle();
    return [winner, inbox.length, await chained, await plain];
  },

  async loser_puts_its_message_back() {
    [1, 2, 3].forEach((message) => inbox.send(message));
    const receives = [inbox.receive(), inbox.receive()];
    await settle();
    return [await Promise.race(receives), await inbox.join(2)];
  },

  async all_reads_everything_or_nothing() {
    inbox.send(1);
    const late = await within("20ms", inbox.join(2));
    const failed = await Promise.all([inbox.receive(), blowUp()]).catch(String);
    return [late ?? "late", failed, await inbox.receive()];
  },

  async any_skips_failures() {
    const first = await Promise.any([blowUp(), inbox.receive(), sleep("20ms").then(() => "timer")]);
    inbox.send(1);
    await settle();
    return [first, inbox.length];
  },

  async watching_reads_nothing() {
    inbox.send("unread");
    const message = inbox.receive();
    return [await waitAny([sleep("1h"), message]), message.isFinished];
  },

  async a_lock_that_loses_is_not_held() {
    const held = await lock("l");
    const second = await Promise.race([lock("l"), settle()]);
    held.release();
    return [second, (await within("1h", lock("l"))) !== undefined];
  },

  async timers_repeat_and_clear() {
    const fired: string[] = [];
    clearTimeout(setTimeout(() => fired.push("cleared"), 1));
    await new Promise<void>((done) => {
      const interval = setInterval(() => {
        if (fired.push("tick") < 3) return;
        clearInterval(interval);
        done();
      }, 2);
    });
    await new Promise((done) => AbortSignal.timeout(10).addEventListener("abort", done));
    return fired;
  },

  async a_steps_timers_end_with_it() {
    await leaveTimer();
    return countStrays();
  },

  async numbers_keep_their_type() {
    const echoed = (await repeat([2 ** 60, 2n ** 60n, 5n, "1234567890123456789"])) as unknown[];
    return echoed.map((value) => typeof value);
  },

  async info_has_only_its_own_fields() {
    return { state: Object.keys(info()), step: await infoKeys() };
  },

  async awaited_after_its_cancel() {
    const timer = sleep("1h");
    timer.cancel();
    await timer;
  },

  async a_failure_keeps_its_causes() {
    const failure = (await decline().catch((error: unknown) => error)) as Failure;
    const cause = failure.cause as Failure;
    return [cause.kind, cause.errors?.[0]?.code];
  },

  objects_that_json_would_empty() {
    const bytes = new ArrayBuffer(1);
    const built = [new Error("x"), bytes, new DataView(bytes), /x/, new Date(NaN), new Response("x"), new Number(1)];
    const written = [...built, new URLSearchParams("a=1"), new AbortController(), new Wallet()].flatMap((value) => {
      try {
        return [stringify(value)];
      } catch {
        return [];
      }
    });
    return Promise.resolve(written);
  },

  cancel_in_a_timeout: () => undoAfter(() => pause(DAY)),
  cancel_in_an_interval: () => undoAfter(() => new Promise((done) => setInterval(done, DAY))),
  cancel_in_a_signal: () =>
    undoAfter(() => {
      const { promise, resolve } = Promise.withResolvers();
      AbortSignal.timeout(DAY).addEventListener("abort", resolve);
      return promise;
    }),
  cancel_in_a_wrapped_timeout: () => new Promise((done) => void undoAfter(() => pause(DAY)).then(done)),
  cancel_in_a_race_with_a_timeout: () => Promise.race([undoAfter(() => sleep("1d")), pause(DAY)]),

  blob_from_a_step: () => makeBlob(),
  uncaught_cause: () => decline(),
  locales_are_right: () =>
    Promise.resolve([
      ["b", "Émile", "a", "B"].sort((one, other) => one.localeCompare(other)).join(),
      [1234.5, 10n ** 6n].toLocaleString("en-US"),
      new Date(0).toLocaleString("en-US", { timeZone: "UTC" }),
      (1234.5).toLocaleString(),
    ]),
  time_in_tokyo: () => Promise.resolve(new Date(0).toLocaleString("en-US", { timeZone: "Asia/Tokyo" })),
  swedish_order: () => Promise.resolve("ä".localeCompare("z", "sv")),
  environment_of_node: () => readEnvironment(),
  intl: () => useIntl(),
  the_engines_own_tasks_finish: () => new Blob(["blob"]).text(),
  error_in_a_timer: () => new Promise(() => setTimeout(() => JSON.parse("{") as 0)),
  error_in_a_steps_timer: () => throwLater(),
  not_a_number: () => repeat({ cents: NaN }),
  forgotten_await: () => repeat({ receipt: settle() }),
  endless_promise: () => new Promise(() => {}),
  idle_decider: () => idler(),
};

workflow("corners", (name: string) => cases[name]?.());
