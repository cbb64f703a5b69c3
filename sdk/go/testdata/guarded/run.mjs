// Runs a WASI program once for each further argument, and prints a NUL after each run's output.
import { readFileSync, writeSync } from "node:fs";
import { WASI } from "node:wasi";

const [file, ...runs] = process.argv.slice(2);
const program = new WebAssembly.Module(readFileSync(file));

// The program replaces the host's imports with its own, but WebAssembly needs a function for each.
const hostImports = {};
for (const { module, name } of WebAssembly.Module.imports(program)) {
  hostImports[module] ??= {};
  hostImports[module][name] = () => {
    throw new Error(`the program called the import ${name}`);
  };
}

for (const run of runs) {
  const wasi = new WASI({ version: "preview1", args: [file, ...run.split(" ")], returnOnExit: true });
  wasi.start(new WebAssembly.Instance(program, { ...hostImports, ...wasi.getImportObject() }));
  writeSync(1, "\0");
}
