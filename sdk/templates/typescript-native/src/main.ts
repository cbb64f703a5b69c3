import { step, workflow } from "reprise";

// A step runs in Node.js, with any package and the environment. Its result is recorded, so it is not run again after a
// restart.
export const greet = step("greet", { retryJitter: 0.2 }, (name: string) => {
  return `${process.env.GREETING ?? "Hello"}, ${name}!`;
});

// Workflow code runs in WebAssembly, and leaves side effects to steps.
export const hello = workflow("hello", async (name: string) => {
  return await greet(name);
});
