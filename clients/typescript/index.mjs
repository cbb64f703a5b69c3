export { Client } from "./src/client.mjs";
export { Failure, Problem } from "./src/errors.mjs";
export { work } from "./src/worker.mjs";
