// For tests/suite/typescript.rs: a worker with a short lease, whose step holds the event loop forever.

import { work } from "reprise-client";

const job = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);

await work({ queue: "q", steps: { job }, concurrency: 2, lease: 3 });
