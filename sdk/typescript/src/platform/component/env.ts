import { getEnvironment } from "wasi:cli/environment@0.2.12";

/** A variable or secret that the operator has granted to steps. A native step reads `process.env`. */
export function env(name: string): string | undefined {
  return getEnvironment().find(([other]) => other === name)?.[1];
}
