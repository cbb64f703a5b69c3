// `npm run lint` uses this from the top of the checkout, for all of the project's TypeScript.

import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import typescript from "typescript-eslint";

export default defineConfig(globalIgnores(["**/.reprise*"]), {
  files: ["**/*.{ts,mts,mjs}"],
  extends: [js.configs.recommended, typescript.configs.recommendedTypeChecked],
  languageOptions: {
    parserOptions: {
      project: ["tsconfig.json", "tsconfig.native.json", "tsconfig.node.json"],
      tsconfigRootDir: import.meta.dirname,
    },
  },
  rules: {
    // The type checker knows the globals.
    "no-undef": "off",
    "@typescript-eslint/no-floating-promises": [
      "error",
      { allowForKnownSafeCalls: [{ from: "package", package: "node:test", name: "test" }] },
    ],
    "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", varsIgnorePattern: "^_" }],
  },
});
