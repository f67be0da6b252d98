const js = require("@eslint/js");
const { defineConfig } = require("eslint/config");
const globals = require("globals");
const typescript = require("typescript-eslint");
const boundaries = require("./scripts/eslint-boundaries");

const SOURCE = ["src/**/*.ts", "projections/**/*.ts", "web/**/*.{ts,tsx}"];
const SPECS = ["**/*.spec.ts"];
const noClock = (selector) => ({ selector, message: "Pure code reads no clock: pass `now` in." });

module.exports = defineConfig(
  { ignores: ["dist/", "coverage/"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: "error", "no-control-regex": "off" },
  },
  { files: ["**/*.{ts,tsx}"], extends: [typescript.configs.recommended] },
  {
    files: SOURCE,
    ignores: SPECS,
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    plugins: { muster: { rules: { boundaries } } },
    rules: {
      "muster/boundaries": "error",
      "max-lines": ["error", 300],
      "max-lines-per-function": ["error", { max: 70, skipComments: true, skipBlankLines: true }],
      "@typescript-eslint/no-non-null-assertion": "error",
      "@typescript-eslint/no-import-type-side-effects": "error",
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }],
      "@typescript-eslint/switch-exhaustiveness-check": [
        "error",
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ["src/wire/**", "src/*/domain/**", "projections/**"],
    ignores: SPECS,
    rules: {
      "no-restricted-globals": [
        "error",
        ...["process", "performance", "setTimeout", "setInterval", "fetch", "console"],
      ],
      "no-restricted-syntax": [
        "error",
        noClock("MemberExpression[object.name='Date'][property.name='now']"),
        noClock("NewExpression[callee.name='Date'][arguments.length=0]"),
      ],
    },
  },
);
