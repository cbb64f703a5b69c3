import { step, workflow } from "reprise";

export const repeat = step("echo", (value: unknown) => value);

workflow("echo", { description: "Passes any value through a step, unchanged." }, repeat);
