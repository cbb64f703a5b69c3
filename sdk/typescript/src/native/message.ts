/** Writes a message for the `reprise` binary, which would refuse half of a surrogate pair as invalid UTF-8. */
export function encodeMessage(message: object): string {
  return JSON.stringify(message, (_key, value: unknown) => (typeof value === "string" ? value.toWellFormed() : value));
}
