// Recognizes the engine's errors for what only Node.js has. The build uses it too, so it is plain JavaScript.

/** The build replaces `import.meta` with this undefined name, since the engine would throw a bare `undefined`. */
export const IMPORT_META = "import_meta";

const GLOBALS = `process|Buffer|Intl|global|__dirname|__filename|setImmediate|navigator|WebSocket|${IMPORT_META}`;

const PATTERNS = [
  new RegExp(`\\b(${GLOBALS}) is not defined$`, "m"),
  new RegExp(`globalThis\\.(${GLOBALS}) is undefined$`, "m"),
  /\.(normalize) is not a function$/m,
  /Dynamic (require) of ".*" is not supported$/m,
];

/**
 * Says what is missing, if that is what the message is about.
 *
 * @param {string} message
 */
export function explainMissing(message) {
  const name = PATTERNS.map((pattern) => pattern.exec(message)?.[1]).find(Boolean);
  return name && `Node.js has \`${name === IMPORT_META ? "import.meta" : name}\`, but WebAssembly does not.`;
}
