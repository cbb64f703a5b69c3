// The client without the worker. It imports nothing of Node.js, and needs no bundler.

export { Client } from "./src/client.mjs";
export { Failure, Problem } from "./src/errors.mjs";
