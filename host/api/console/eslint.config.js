import js from "@eslint/js";

export default [
  js.configs.recommended,
  // tsc knows which globals exist.
  { rules: { "no-undef": "off", eqeqeq: ["error", "always", { null: "ignore" }], "prefer-const": "error" } },
];
