// Node.js 20 has no access to a number's source text. The client library has a way around that.

export { parse as parseWithBigints, rawNumber, stringifyWith } from "../../../../../clients/typescript/src/json.mjs";
