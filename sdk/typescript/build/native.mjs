// Prints the command for a project's step process: REPRISE_TOOLS=FOLDER node native.mjs PROJECT [--steps native|wasm]

import { runCommand } from "./command.mjs";
import { writeStepProgram } from "./step-program.mjs";

const [folder, ...buildArguments] = process.argv.slice(2);

await runCommand(folder, buildArguments, async (tools, project) => {
  const program = await writeStepProgram(tools, project);
  console.log(JSON.stringify({ command: [process.execPath, "--enable-source-maps", program], env: {} }));
});
