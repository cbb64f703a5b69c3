// The setup and error handling that main.mjs and native.mjs share.

import { realpathSync } from "node:fs";
import { resolve } from "node:path";

import { installTools } from "./install.mjs";
import { installDependencies } from "./packages.mjs";
import { readProject } from "./project.mjs";

/**
 * Makes the tools and the project's packages ready, then does the work. An error is printed without a stack.
 *
 * @param {string | undefined} folder
 * @param {string[]} buildArguments
 * @param {(tools: string, project: import("./project.mjs").Project) => Promise<void>} work
 */
export async function runCommand(folder, buildArguments, work) {
  try {
    const toolsParent = process.env.REPRISE_TOOLS;
    if (!folder || !toolsParent)
      throw new Error("this script needs a project's folder and REPRISE_TOOLS; use `reprise build`");
    const project = readProject(realpathSync(folder), buildArguments);
    const tools = await installTools(resolve(toolsParent));
    installDependencies(project);
    await work(tools, project);
  } catch (error) {
    console.error(error instanceof Error ? error.message : error);
    process.exitCode = 1;
  }
}
