import { step, workflow } from "reprise";

// A step may have side effects. Its result is recorded, so it is not run again after a restart.
const greet = step("greet", { retryJitter: 0.2 }, (name: string) => `Hello, ${name}!`);

export const hello = workflow("hello", async (name: string) => {
  return await greet(name);
});
