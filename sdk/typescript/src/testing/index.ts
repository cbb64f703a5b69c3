/** Runs a project's workflows on the real engine, in vitest, `node:test` or any other framework. */

export { TestServer, type TestServerOptions } from "./server.ts";
