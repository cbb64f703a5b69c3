import { getEnvironment } from "wasi:cli/environment@0.2.12";

/** A variable or secret that the operator has granted to steps. Workflow code has none. */
export function env(name: string): string | undefined {
  return getEnvironment().find(([other]) => other === name)?.[1];
}
