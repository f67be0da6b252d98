import path from "node:path";
import { AzureStandIn } from "../stand-ins/azure";
import { tempDir } from "../support/clean-up";
import { launchBrowser, openTab } from "../support/browser";
import { Gridmanager } from "../support/gridmanager";
import { Process } from "../support/processes";
import { API, Server } from "../support/server";

// scripts/test-package.sh installs the package and sets MUSTER_TEST_PACKAGE, which all of these obey.
const bin = (name: string) => path.join(process.env.MUSTER_TEST_PACKAGE, "../../../bin", name);
let server: Server;

beforeAll(async () => {
  server = await Server.start({}, ["dev"]);
});

const muster = (...args: string[]) =>
  new Process(bin("muster"), args, { cwd: tempDir(), env: { HOME: server.home } }).result();

test("`muster run` finds `muster dev`, and runs on its agents", async () => {
  expect(await muster("run", "--on", "node-2", "--", "echo", "hello")).toMatchObject({
    code: 0,
    stdout: "node-2: hello\n",
  });
});

test("the packaged example runs", async () => {
  const example = path.join(process.env.MUSTER_TEST_PACKAGE, "examples/word-count/workflow.yaml");
  expect((await muster("workflow", "submit", example, "--out", "results")).code).toBe(0);
});

test("the dashboard signs in, and its terminal reaches a Python kernel", async () => {
  const { id } = await server.ok("POST", `${API}/kernels`, { image: "python" });
  const { page, problems } = await openTab(await launchBrowser(), server.endpoints.http);
  await page.goto((await muster("ui")).stdout.trim().replace("/ui/", `/ui/kernels/${id}`));
  await page.locator(".xterm").waitFor();
  await page.locator(".xterm-rows").getByText(/\S/).first().waitFor();
  expect(
    (await server.ok("POST", `/kernel/${id}`, { mode: "query", code: "print(6 * 7)" })).result
      .console,
  ).toEqual([["stdout", "42\n"]]);
  expect(problems).toEqual([]);
});

test("`muster-gahp` reaches the stand-in for Azure", async () => {
  const azure = await AzureStandIn.start();
  const gahp = await Gridmanager.start(azure);
  expect(await gahp.list()).toEqual({});
});
