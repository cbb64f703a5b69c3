import { workflow } from "reprise";

import { repeat } from "./echo.ts";

// The language's own randomness, clock and timers are all the same on replay.
workflow("nap", { description: "Draws a number, then sleeps." }, async (seconds: number) => {
  const drawn = Math.floor(Math.random() * 2 ** 32);
  const echoed = await repeat(drawn);
  const began = performance.now();
  await new Promise((wake) => setTimeout(wake, seconds * 1000));
  return { drawn, echoed, slept: (performance.now() - began) / 1000 };
});
