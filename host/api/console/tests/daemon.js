// A real `reprise serve`, on a fresh store and a free loopback port.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const CHECKOUT = fileURLToPath(new URL("../../../..", import.meta.url));
const BINARY = process.env.REPRISE_BIN ?? join(CHECKOUT, "target/debug/reprise");
const COMPONENTS = ["guest-examples/dist/rust.wasm", "tests/guest/dist/test-v1.wasm"];

/** @param {string} name */
export const tokenOf = (name) => `secret-of-${name}`;

export class Daemon {
  url = "http://127.0.0.1:0";
  #folder = mkdtempSync(join(tmpdir(), "reprise-console-"));
  /** @type {import("node:child_process").ChildProcess | undefined} */
  #process;

  /** @param {Record<string, string>} roles Of each token, by name. If there are any, `root` is an admin. */
  constructor(roles = {}) {
    const table = (/** @type {string[]} */ [name = "", role]) =>
      `[[token]]\nname = "${name}"\ntoken = "${tokenOf(name)}"\nrole = "${role}"\n`;
    writeFileSync(join(this.#folder, "reprise.toml"), Object.entries(roles).map(table).join(""));
  }

  /** After a `kill`, it comes back at the same address. */
  async start() {
    const env = { REPRISE_CACHE: process.env.REPRISE_CACHE ?? join(CHECKOUT, "target/debug/component-cache") };
    const flags = ["--listen", this.url.replace("http://", ""), "--mount", `${this.#folder}:/files`];
    const child = spawn(BINARY, ["serve", ...flags], { cwd: this.#folder, env, stdio: ["ignore", "ignore", "pipe"] });
    this.#process = child;
    let log = "";
    this.url = await new Promise((resolve, reject) => {
      child.on("error", reject).on("exit", () => reject(new Error(`the daemon ended:\n${log}`)));
      child.stderr.on("data", (text) => {
        const [, url] = /listening on (\S+)\s/.exec((log += text)) ?? [];
        if (url) resolve(url);
      });
    });
  }

  async kill() {
    if (this.#process?.kill("SIGKILL")) await once(this.#process, "exit");
  }

  /** Lets the steps go on that wait for this flag. @param {string} flag */
  raise(flag) {
    writeFileSync(join(this.#folder, flag), "");
  }

  async remove() {
    await this.kill();
    rmSync(this.#folder, { recursive: true });
  }

  /** @param {string} namespace */
  async deploy(namespace, components = COMPONENTS) {
    for (const path of components) {
      await this.send("POST", `components?replace=true&namespace=${namespace}`, readFileSync(join(CHECKOUT, path)));
    }
  }

  /**
   * Makes a request as an admin, and gives the text of the reply.
   * @param {string} method @param {string} path Under `/v1/`. @param {string | Buffer<ArrayBuffer>} [body]
   */
  async send(method, path, body) {
    const headers = { authorization: `Bearer ${tokenOf("root")}` };
    const reply = await fetch(`${this.url}/v1/${path}`, { method, headers, body });
    const text = await reply.text();
    assert.ok(reply.ok, `${method} ${path}: ${text}`);
    return text;
  }

  /** @param {string} path Under `/v1/`. */
  async get(path) {
    return JSON.parse(await this.send("GET", path));
  }

  /**
   * Deploys a version of a YAML workflow, which needs no compiling. Its one task waits for a worker that never comes.
   * @param {string} name @param {string} output What tells this version from the others.
   */
  deployIdle(name, output) {
    const yaml = `name: ${name}\noutput: ${output}\ntasks:\n  wait: { step: wait, queue: nobody }\n`;
    return this.send("POST", "components", yaml);
  }

  /**
   * @param {string} id @param {string} workflow @param {unknown} [input]
   * @param {string} query The default waits until the run has halted or closed.
   */
  run(id, workflow, input, query = "wait=60s") {
    return this.send("PUT", `runs/${encodeURIComponent(id)}?${query}`, JSON.stringify({ workflow, input }));
  }
}
