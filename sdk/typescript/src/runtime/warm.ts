// The engine sets up each built-in on first use. Used at build time, it is ready in every instance.

import { parse, stringify } from "../json.ts";

export function warmUp(): void {
  const bytes = new Uint8Array(new ArrayBuffer(64), 0, 64);
  bytes.set(new TextEncoder().encode(stringify({ list: [1, "two", 3n ** 40n] })));
  new DataView(bytes.buffer).getBigInt64(0, true);
  parse(new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(0))));
  parse("1");

  const operations = new Map([[BigInt.asUintN(64, BigInt(1)), new Set([1n])]]);
  for (const [operation, others] of operations) others.forEach(() => operations.delete(operation));

  const { promise, resolve } = Promise.withResolvers();
  void (async () => await Promise.all(Array.from([promise], (one) => Promise.resolve(one).then(String))))();
  resolve(undefined);
}
