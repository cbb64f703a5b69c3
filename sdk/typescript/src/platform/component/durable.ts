// Each name is listed, so that the bundler binds calls directly to the host's functions.

export { ask, awaitRun, call, cancel, cancelRun, channelLength, child, get } from "reprise:workflow/durable@1.0.0";
export { callbackUrl, lock, next, receive, send, set, spawn, step, timer } from "reprise:workflow/durable@1.0.0";
