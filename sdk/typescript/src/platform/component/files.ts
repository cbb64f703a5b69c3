// Files in the folders that the operator has mounted for steps. A relative path begins at `/`.

import { type Descriptor, getDirectories } from "wasi:filesystem/preopens@0.2.12";

import { Failure } from "../../failure.ts";

const FOLLOW_LINKS = { symlinkFollow: true };

/** The host knows a refusal by the operating system's words, and adds the remedy. */
const WORDS: Partial<Record<string, string>> = {
  access: "permission denied",
  "not-permitted": "operation not permitted",
  "no-entry": "no such file or directory",
  exist: "file exists",
};

/** The same for as long as the instance lives. */
let mounts: { folder: Descriptor; prefix: string }[] | undefined;

export function read(path: string): Uint8Array<ArrayBuffer> {
  return at(path, (folder, rest) => {
    using file = folder.openAt(FOLLOW_LINKS, rest, {}, { read: true });
    const bytes = new Uint8Array(Number(file.stat().size));
    let length = 0;
    while (length < bytes.length) {
      const [chunk] = file.read(BigInt(bytes.length - length), BigInt(length));
      if (chunk.length === 0) break;
      bytes.set(chunk, length);
      length += chunk.length;
    }
    return bytes.subarray(0, length);
  });
}

/** Fails if the file is not UTF-8. */
export function readText(path: string): string {
  return new TextDecoder("utf-8", { fatal: true }).decode(read(path));
}

/** Creates or replaces a file, and returns once its contents are on disk. */
export function write(path: string, contents: string | Uint8Array): void {
  const bytes = typeof contents === "string" ? new TextEncoder().encode(contents) : contents;
  at(path, (folder, rest) => {
    using file = folder.openAt(FOLLOW_LINKS, rest, { create: true, truncate: true }, { write: true });
    for (let done = 0; done < bytes.length;) done += Number(file.write(bytes.subarray(done), BigInt(done)));
    file.sync();
  });
}

/** The names in a folder, sorted. */
export function list(path: string): string[] {
  return at(path, (folder, rest) => {
    using opened = folder.openAt(FOLLOW_LINKS, rest, { directory: true }, { read: true });
    using entries = opened.readDirectory();
    const names: string[] = [];
    for (let entry; (entry = entries.readDirectoryEntry());) names.push(entry.name);
    return names.sort();
  });
}

export function makeFolder(path: string): void {
  at(path, (folder, rest) => folder.createDirectoryAt(rest));
}

export function rename(from: string, to: string): void {
  at(from, (folder, rest) => folder.renameAt(rest, ...locate(to)));
}

/** Removes a file. */
export function remove(path: string): void {
  at(path, (folder, rest) => folder.unlinkFileAt(rest));
}

/** Its failures have the kind `file`, and WASI's error code, such as `no-entry`, as their details. */
function at<T>(path: string, act: (folder: Descriptor, rest: string) => T): T {
  try {
    return act(...locate(path));
  } catch (error) {
    const code = (error as { payload?: unknown }).payload;
    if (typeof code !== "string") throw error;
    throw new Failure("file", `${path}: ${WORDS[code] ?? code.replaceAll("-", " ")}`, { details: code });
  }
}

/** The innermost mount that holds the path, and the way on from there. */
function locate(path: string): [Descriptor, string] {
  mounts ??= getDirectories()
    .map(([folder, name]) => ({ folder, prefix: withSlashes(name) }))
    .sort((one, other) => other.prefix.length - one.prefix.length);
  const whole = withSlashes(path);
  const mount = mounts.find(({ prefix }) => whole.startsWith(prefix));
  if (!mount) throw new Failure("file", `${path}: no folder is mounted there`, { details: "no-entry" });
  return [mount.folder, whole.slice(mount.prefix.length, -1) || "."];
}

/** With one slash before and after each name. */
function withSlashes(path: string): string {
  return ["", ...path.split("/").filter((name) => name !== "" && name !== "."), ""].join("/");
}
