// Workflow code never runs in Node.js, and the SDK checks that before it calls any of these.

function unavailable(): never {
  throw new Error("durable operations work only in a workflow, state or handler");
}

export { unavailable as ask, unavailable as awaitRun, unavailable as call, unavailable as cancel };
export { unavailable as cancelRun, unavailable as channelLength, unavailable as child, unavailable as get };
export { unavailable as lock, unavailable as next, unavailable as receive, unavailable as send };
export { unavailable as callbackUrl };
export { unavailable as set, unavailable as spawn, unavailable as step, unavailable as timer };
