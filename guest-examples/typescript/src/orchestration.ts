import { Channel, files, Run, sleep, step, waitCombination, within, workflow } from "reprise";

import { add, counter, get } from "./counter.ts";
import { square } from "./fanout.ts";

const votes = new Channel("votes", (vote: unknown) => {
  if (typeof vote !== "boolean") throw new TypeError("expected true or false");
  return vote;
});

const ballot = workflow(
  "ballot",
  { description: "Counts two votes, unless time runs out.", channels: [votes] },
  async (limit: number) => {
    const [first, second, deadline] = [votes.receive(), votes.receive(), sleep(limit)];
    const winner = await waitCombination([[first, second], [deadline]]);
    return winner === 0 ? [await first, await second].filter(Boolean).length : null;
  },
);

workflow("election", { description: "Talks to a child, a detached run and an actor." }, async (tally: string) => {
  const child = ballot.with({ onParentClose: "force_cancel" })(60);
  await Promise.all([child.run.send(votes, true), child.run.send(votes, true)]);

  const abandoned = ballot.detach(60);
  const early = await within("10ms", abandoned.output());
  await abandoned.cancel("nobody came");
  const ending = await abandoned.output().catch(String);

  await counter.orCreate(tally).call(add, await square((await child) ?? 0));
  return { early: early ?? null, ending, total: await new Run(tally).call(get) };
});

const archive = step("archive", { retries: 0 }, ({ folder, text }: { folder: string; text: string }) => {
  files.makeFolder(`${folder}/minutes`);
  files.write(`${folder}/minutes/draft`, text);
  files.write(`${folder}/minutes/notes`, "");
  files.rename(`${folder}/minutes/draft`, `${folder}/minutes/final`);
  files.remove(`${folder}/minutes/notes`);
  return { names: files.list(`${folder}/minutes`), text: files.readText(`${folder}/minutes/final`) };
});

workflow("minutes", { description: "Files a text in a mounted folder." }, archive);
