import { callback, pipeline, type PipelineObject } from "reprise";

const increase = callback("increase", (item: PipelineObject<number>, amount: number) => {
  item.data += amount;
});

const haltIfAbove = callback("halt_if_above", (item: PipelineObject<number>, limit: number) => {
  if (item.data > limit) item.halt(`${item.data} is above ${limit}`);
});

const description = "Adds 20, and halts for a person if the result is above 20.";

pipeline("pipeline", { description }, () => [increase(20), haltIfAbove(20)]);
