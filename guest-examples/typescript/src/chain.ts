import { step, workflow } from "reprise";

const add = step("add", (total: number) => total + 1);

export const chain = workflow("chain", { description: "Counts to n, one step at a time." }, async (n: number) => {
  let total = 0;
  for (let done = 0; done < n; done++) total = await add(total);
  return total;
});
