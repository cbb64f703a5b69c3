// Files for native steps, which see the machine's own. A relative path begins at the project's folder.

import * as fs from "node:fs";

import { Failure } from "../../failure.ts";

/** WASI's codes, so that a failure has the same details wherever its step runs. */
const WASI_CODES: Partial<Record<string, string>> = {
  EACCES: "access",
  EEXIST: "exist",
  EISDIR: "is-directory",
  ELOOP: "loop",
  ENAMETOOLONG: "name-too-long",
  ENOENT: "no-entry",
  ENOSPC: "insufficient-space",
  ENOTDIR: "not-directory",
  ENOTEMPTY: "not-empty",
  EPERM: "not-permitted",
  EROFS: "read-only",
  EXDEV: "cross-device",
};

export function read(path: string): Uint8Array<ArrayBuffer> {
  return attempt(() => new Uint8Array(fs.readFileSync(path)));
}

export function readText(path: string): string {
  return new TextDecoder("utf-8", { fatal: true }).decode(read(path));
}

export function write(path: string, contents: string | Uint8Array): void {
  attempt(() => fs.writeFileSync(path, contents, { flush: true }));
}

export function list(path: string): string[] {
  return attempt(() => fs.readdirSync(path).sort());
}

export function makeFolder(path: string): void {
  attempt(() => fs.mkdirSync(path));
}

export function rename(from: string, to: string): void {
  attempt(() => fs.renameSync(from, to));
}

export function remove(path: string): void {
  attempt(() => fs.unlinkSync(path));
}

function attempt<T>(act: () => T): T {
  try {
    return act();
  } catch (cause) {
    const { code, message, syscall } = cause as NodeJS.ErrnoException;
    if (code === undefined || syscall === undefined) throw cause;
    throw new Failure("file", message, { details: WASI_CODES[code] ?? "io", cause });
  }
}
