import { ask, Failure, graph, step, Task } from "reprise";

interface Claim {
  purpose: string;
  cents: number;
}

interface Verdict {
  approved: boolean;
}

const CLAIM_FORM = {
  type: "object",
  properties: { purpose: { type: "string" }, cents: { type: "integer", minimum: 0 } },
  required: ["purpose", "cents"],
};

const VERDICT_FORM = { type: "object", properties: { approved: { type: "boolean" } }, required: ["approved"] };

/** Approves small claims by itself. */
const screen = step("screen", ({ cents }: Claim): Verdict => {
  if (cents === 0) throw new Failure("EmptyClaim", "a claim is for at least one cent", { retryable: false });
  return { approved: cents <= 10_000 };
});

const reimburse = step("reimburse", ({ cents }: Claim) => {
  console.log(`paying ${cents} cents`);
  return cents;
});

const notify = step("notify", ({ purpose }: Claim) => console.log(`the claim for ${purpose} was approved`));

function review({ cents, purpose }: Claim) {
  return ask<Verdict>("review", { message: `Approve ${cents} cents for ${purpose}?`, form: VERDICT_FORM });
}

const description = "An expense claim, as a graph. A person reviews any claim above 10,000 cents.";

graph<Claim>("expense", { description, form: CLAIM_FORM }, () => [
  Task.machine("screen", screen)
    .to("approved", "review")
    .pick(({ approved }: Verdict) => (approved ? "approved" : "review")),
  Task.human("review", review)
    .to("approved")
    .pick(({ approved }: Verdict) => (approved ? "approved" : null)),
  Task.split("approved").to("reimburse", "notify"),
  Task.machine("reimburse", reimburse).to("settled"),
  Task.machine("notify", notify).to("settled"),
  Task.join("settled"),
]);
