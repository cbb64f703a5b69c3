import { step, workflow } from "reprise";

interface Size {
  width: number;
  height: number;
}

// clients/typescript/examples/worker.mjs serves this queue.
const resize = step.named<Size & { fit: number }, Size>("resize", {
  queue: "images",
  heartbeatTimeout: "3s",
  retryDelay: "100ms",
});

workflow("thumbnail", { description: "Has an outside worker fit an image into a square." }, (image: Size) =>
  resize({ ...image, fit: 100 }),
);
