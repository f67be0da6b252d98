import fc from "fast-check";
import { execFileSync } from "node:child_process";
import { joinWords } from "../wire/shell-words";
import { commandsSchema, resolveCommand } from "./vocabulary";

const commands = commandsSchema.parse({
  sleep: true,
  ohai: false,
  restart: { run: ["systemctl", "restart"], arguments: ["nginx|haproxy"] },
  "restart all": ["reboot"],
  say: { run: 'printf %s "$1"', arguments: ["[^]*"] },
});
const resolve = (command, allow_any_command = false) =>
  resolveCommand({ commands, allow_any_command }, command);

test.each([
  ["restart nginx", ["systemctl", "restart", "nginx"]],
  ["  restart   'haproxy' ", ["systemctl", "restart", "haproxy"]],
  ["restart all", ["reboot"]],
  ["sleep 1.5", ["sleep", "1.5"]],
])("%j runs %j", (command, argv) => {
  expect(resolve(command)).toEqual({ argv });
});

test.each([
  "restart",
  "restart nginx haproxy",
  "restart nginx; id",
  "restart xnginx",
  "restart 'nginx\n'",
  "restart 'nginx",
  "restartx nginx",
  "sleep $(id)",
  "ohai",
  "chef-client",
  "constructor",
])("%j is refused", (command) => {
  expect(resolve(command)).toEqual({ refusal: expect.stringContaining("whitelist") });
});

test("only a node that opts in gives other commands to a shell", () => {
  expect(resolve("sleep 1; id", true)).toEqual({ argv: ["/bin/sh", "-c", "--", "sleep 1; id"] });
});

test("an argument can never start a second command, even through a real shell", () => {
  const unit = fc.constantFrom(...";|&\n'\"`\\ <>", "$(echo x)", "echo y", "${IFS}");
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      const [program, ...args] = resolve(joinWords(["say", text])).argv;
      expect(execFileSync(program, args).toString()).toBe(text);
    }),
    { numRuns: 60 },
  );
});

test.each([
  [{ deploy: true }, /not built in/],
  [{ deploy: { run: "deploy.sh", arguments: ["a"] } }, /must use them/],
  [{ deploy: { run: ["x"], arguments: ["a)|(.*"] } }, /Invalid regular expression/],
])("the entry %j is refused", (entry, message) => {
  expect(() => commandsSchema.parse(entry)).toThrow(message);
});
