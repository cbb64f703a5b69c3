// Runs a WASI program with the further arguments.
import { readFileSync } from "node:fs";
import { WASI } from "node:wasi";

const args = process.argv.slice(2);
const program = new WebAssembly.Module(readFileSync(args[0]));

// The program replaces the host's imports with its own, but WebAssembly needs a function for each.
const hostImports = {};
for (const { module, name } of WebAssembly.Module.imports(program)) {
  hostImports[module] ??= {};
  hostImports[module][name] = () => {
    throw new Error(`the program called the import ${name}`);
  };
}

const wasi = new WASI({ version: "preview1", args, returnOnExit: true });
process.exitCode = wasi.start(new WebAssembly.Instance(program, { ...hostImports, ...wasi.getImportObject() }));
