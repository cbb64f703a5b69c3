// Runs a module once inside the JavaScript engine, and saves the two as a component.

import { cp, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

const WORLD = `package reprise:typescript;

world guest {
  include reprise:workflow/workflow@1.0.0;
  import wasi:cli/environment@0.2.12;
  import wasi:filesystem/preopens@0.2.12;
}
`;

// The generated encoder measures each string in an interpreted loop, which takes seconds for a large value.
const ENCODER = `
var heap = new Uint8Array();
function _utf8AllocateAndEncode(text, realloc, memory) {
  if (typeof text !== "string") throw new TypeError("expected a string, but got " + typeof text);
  if (text === "") return { ptr: 1, len: 0 };
  const bytes = TEXT_ENCODER_UTF8.encode(text);
  const ptr = realloc(0, 0, 1, bytes.length);
  if (heap.buffer !== memory.buffer) heap = new Uint8Array(memory.buffer);
  heap.set(bytes, ptr);
  return { ptr, len: bytes.length };
}`;

/**
 * @param {string} tools
 * @param {string} sourcePath
 * @returns {Promise<Uint8Array>}
 */
export async function componentize(tools, sourcePath) {
  /** @param {string} path */
  const load = (path) => import(pathToFileURL(join(tools, "@bytecodealliance", path)).href);
  const scratch = dirname(sourcePath);
  const witPath = join(scratch, "wit");
  await cp(join(tools, "@bytecodealliance/jco/lib/wit/builtin/0.2.12"), join(witPath, "deps"), { recursive: true });
  await cp(resolve(import.meta.dirname, "../../../wit"), join(witPath, "deps/reprise"), { recursive: true });
  await writeFile(join(witPath, "world.wit"), WORLD);

  // The binding generator is itself WebAssembly, and sees only the folders that it is given.
  const { _setPreopens } = await load("preview2-shim/dist/nodejs/filesystem.js");
  _setPreopens({ [witPath]: witPath });

  const { splicer } = await load("componentize-js/lib/spidermonkey-embedding-splicer.js");
  const generate = splicer.spliceBindings;
  splicer.spliceBindings = (/** @type {unknown[]} */ ...options) => {
    const generated = generate(...options);
    return { ...generated, jsBindings: tuneBindings(tools, generated.jsBindings) };
  };

  // So that stack frames name the module by the same path in every build.
  process.chdir(scratch);
  const { componentize } = await load("componentize-js/src/componentize.js");
  const { component } = await componentize({ sourcePath, witPath, worldName: "guest", disableFeatures: ["fetch-event"] });
  return component;
}

/**
 * Drops the tracing calls, and declares a second encoder, which wins over the first.
 *
 * @param {string} tools
 * @param {string} bindings
 */
function tuneBindings(tools, bindings) {
  /** @type {typeof import("esbuild")} */
  const esbuild = createRequire(join(tools, "index.js"))("esbuild");
  const untraced = bindings.replace("const _debugLog =", "const _unused =");
  return esbuild.transformSync(untraced, { pure: ["_debugLog"], minifySyntax: true }).code + ENCODER;
}
