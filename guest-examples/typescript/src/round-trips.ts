// A property test: random values of every supported type come back from a step as they went.

import { Failure, step, stringify, workflow } from "reprise";

import { isSame, valueMaker } from "./random-values.ts";

const returnSample = step("return_sample", (sample: unknown) => sample);

workflow("round_trips", async ({ seed, cases }: { seed: number; cases: number }) => {
  const samples = Array.from({ length: cases }, valueMaker(seed));
  const arrivals = await Promise.all(samples.map((sample) => returnSample(sample)));
  let equal = 0;
  for (const [position, sent] of samples.entries()) {
    const arrived = arrivals[position];
    if (!isSame(sent, arrived)) {
      throw new Failure("Changed", `with the seed ${seed}, ${stringify(sent)} came back as ${stringify(arrived)}`);
    }
    equal++;
  }
  return equal;
});
