export { Client, Failure, Problem } from "./index.mjs";
export type * from "./index.mjs";
