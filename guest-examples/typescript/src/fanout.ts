import { step, workflow } from "reprise";

export const square = step("square", (n: number) => n * n);

workflow("fanout", { description: "Adds up the squares below n, in parallel steps." }, async (n: number) => {
  const squares = await Promise.all(Array.from({ length: n }, (_, index) => square(index)));
  return squares.reduce((sum, value) => sum + value, 0);
});
