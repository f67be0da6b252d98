const project = (displayName, testMatch, globals = {}) => ({
  displayName,
  globals,
  testMatch,
  testEnvironment: "node",
  setupFilesAfterEnv: ["<rootDir>/test/support/setup.ts"],
  transform: {
    "\\.ts$": [
      "@swc/jest",
      {
        jsc: {
          target: "es2022",
          parser: { syntax: "typescript", decorators: true },
          transform: {
            legacyDecorator: true,
            decoratorMetadata: true,
            useDefineForClassFields: false,
          },
        },
      },
    ],
  },
});

module.exports = {
  maxWorkers: 3,
  testTimeout: 60_000,
  projects: [
    project("unit", [
      "<rootDir>/src/**/*.spec.ts",
      "<rootDir>/projections/*.spec.ts",
      "<rootDir>/test/contract/*.spec.ts",
    ]),
    project("e2e", ["<rootDir>/test/e2e/*.spec.ts"]),
    project(
      "stores",
      [
        "<rootDir>/test/e2e/{jobs,chef-rest,specification-*,workflows,kernels,balancing,rollouts,cloud}.spec.ts",
        "<rootDir>/test/faults/recovery.spec.ts",
      ],
      {
        ON_PRODUCTION_STORES: true,
      },
    ),
    project("faults", ["<rootDir>/test/faults/**/*.spec.ts"]),
    project("package", ["<rootDir>/test/package/*.spec.ts"]),
    project("fixture", ["<rootDir>/test/fixtures/stores/make.spec.ts"]),
    project("azure", ["<rootDir>/test/azure/*.spec.ts"]),
    project("interop", ["<rootDir>/test/interop/*.spec.ts"]),
  ],
};
