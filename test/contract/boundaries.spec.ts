import { Linter } from "eslint";
import path from "node:path";
import boundaries from "../../scripts/eslint-boundaries";
import { ROOT } from "../support/processes";

const problems = (file, name) =>
  new Linter({ cwd: ROOT })
    .verify(
      `import x from "${name}";`,
      {
        files: ["**/*.ts"],
        plugins: { muster: { rules: { boundaries } } },
        rules: { "muster/boundaries": "error" },
      },
      path.join(ROOT, file),
    )
    .map(({ message }) => message);

test.each([
  ["src/jobs/domain/x.ts", "node:fs", /no I\/O/],
  ["projections/x.ts", "../src/core/runner", /only pure code/],
  ["src/fleet/x.ts", "../jobs/domain/events", /may not depend/],
  ["src/jobs/x.ts", "../fleet/roster", /commands, queries and events/],
  ["src/jobs/x.ts", "better-sqlite3", /driver/],
  ["src/jobs/x.ts", "../stores/open-stores", /ports/],
  ["src/core/x.ts", "../jobs/domain/events", /below/],
  ["src/agent/x.ts", "@nestjs/common", /server's libraries/],
  ["src/cli/x.ts", "../server/server", /server's code/],
])("%s may not import %s", (file, name, message) => {
  expect(problems(file, name)).toEqual([expect.stringMatching(message)]);
});

test("a context may use another's commands", () => {
  expect(problems("src/jobs/x.ts", "../fleet/commands/send-to-node.command")).toEqual([]);
});
