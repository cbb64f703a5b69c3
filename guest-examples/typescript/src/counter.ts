import { actor, Attribute } from "reprise";

const total = new Attribute<number>("total");

export const counter = actor("counter");

export const add = counter.update("add", { input: integer }, (amount) => total.update((sum = 0) => sum + amount));

export const get = counter.query("get", () => total.get() ?? 0);

function integer(value: unknown): number {
  if (typeof value !== "number" || !Number.isInteger(value)) throw new TypeError("expected an integer");
  return value;
}
