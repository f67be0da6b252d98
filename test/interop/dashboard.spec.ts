import fs from "node:fs";
import { launchBrowser, openTab } from "../support/browser";
import { jobOf, Pilot, shell } from "../support/pilot";
import { Gate } from "../support/processes";
import { application } from "../support/sasp";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const MARKUP = "<img src=x onerror=alert(1)>";
let server: Server;
let browser;
let [page, problems] = [undefined, undefined];

beforeAll(async () => {
  // In turn: a browser that was still starting when the server failed would never be closed.
  server = await Server.start({}, ["dev"]);
  browser = await launchBrowser();
});

beforeEach(async () => {
  ({ page, problems } = await openTab(browser, server.endpoints.http));
});

async function visit(place: string, token = undefined) {
  const { code } = await server.ok("POST", "/api/v1/sign-in-links", undefined, { token });
  await page.goto(`${server.endpoints.http}/ui/${place}#sign-in=${code}`);
}

const region = (name: string | RegExp) => page.getByRole("region", { name });
const button = (name: string | RegExp) => page.getByRole("button", { name });
const link = (name: string | RegExp) => page.getByRole("link", { name, exact: true });
const status = (text: string) => page.locator("header.page .status", { hasText: text }).waitFor();

test("the link that `dev` prints signs in once, and signing out ends that", async () => {
  const [url] = await server.process.prints(/http:\S+#sign-in=\S+/);
  const response = await page.goto(url);
  await region("3 nodes")
    .getByRole("link", { name: /node-2/ })
    .waitFor();
  expect(response.headers()["content-security-policy"]).toMatch(
    /^default-src 'none'; script-src 'self'; (?!.*unsafe)/,
  );
  expect([page.url(), await page.evaluate("document.cookie")]).toEqual([
    `${server.endpoints.http}/ui/`,
    "",
  ]);
  await page.reload();
  await page.getByLabel("Search").fill("e-3");
  await region("1 node")
    .getByRole("link", { name: /node-3/ })
    .press("Enter");
  await region("Facts").getByText("shell, python").waitFor();
  await button("Sign out").click();
  await page.getByLabel("Token").waitFor();
  expect(problems).toEqual([]);

  await page.goto(url);
  await page.getByRole("alert").getByText("This link has been used").waitFor();
  await page.getByLabel("Token").fill(server.admin.token);
  await button("Sign in").click();
  await region("3 nodes").waitFor();
});

test("a job is previewed, watched and rerun where it failed, and its text stays text", async () => {
  const gate = new Gate();
  await visit("jobs/new");
  await page
    .getByLabel("Command")
    .fill(
      `echo '${MARKUP}'; ${gate.wait}; [ $CHEF_PUSH_NODE_NAME = node-1 ] || [ -e ${gate.dir}/mended ]`,
    );
  await page.getByLabel("Nodes", { exact: true }).fill("node-1 OR node-2");
  await region("It will run on 2 nodes").waitFor();
  await button("Run on 2 nodes").click();
  await until(async () => (await page.getByRole("log").getByText(MARKUP).count()) === 2);
  await region("Summary").getByText("2 running").waitFor();
  gate.open();
  await region("Nodes")
    .getByRole("row", { name: /node-2.*failed.*exit code 1/ })
    .waitFor();

  fs.writeFileSync(`${gate.dir}/mended`, "");
  await link("Rerun the failed nodes").click();
  await button("Run on 1 node").click();
  await status("complete");
  await region("Summary").getByText("1 succeeded").waitFor();

  await page.goto(
    `${server.endpoints.http}/ui/jobs/${await server.startJob({ command: "sleep 600", nodes: ["node-3"] })}`,
  );
  await button("Abort").click();
  await status("aborted");
  expect([problems, await page.locator("main img").count()]).toEqual([[], 0]);
});

test("a workflow is drawn, paused, resumed and watched to its end, with its logs and its accounting", async () => {
  const gate = new Gate();
  const tasks = {
    first: shell(`echo '${MARKUP}'; ${gate.wait}`),
    left: shell("true"),
    constructor: shell("true"),
  };
  const id = await new Pilot(server).start(
    jobOf(
      tasks,
      { first: ["left", "constructor"], constructor: undefined },
      { description: "Nightly" },
    ),
  );
  await visit("workflows");
  await link("Nightly").click();
  await link("first: running").waitFor();
  await button("Pause").click();
  await status("paused");
  gate.open();
  await link("first: finished").click();
  await region("Task first").getByText(MARKUP).waitFor();
  await button("Resume").click();
  await link("constructor: finished").waitFor();
  await status("finished");

  await page.getByRole("navigation").getByText("Workflows").click();
  await page.getByRole("img", { name: "Tasks ended a day" }).waitFor();
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    button("Accounting CSV").click(),
  ]);
  expect(fs.readFileSync(await download.path(), "utf8")).toMatch(
    new RegExp(`^ts,user_dn[^]*${id},,job_finished`),
  );
  expect(problems).toEqual([]);
});

test("a kernel is started, and its terminal takes keys and shows colours", async () => {
  await visit("kernels");
  await button("Start a kernel").click();
  const rows = page.locator(".xterm-rows");
  await rows.getByText(/[$#]/).waitFor();
  await page.keyboard.type("printf '\\033[38;2;1;200;3msum %s\\n' $((6 * 7))\n");
  // A row that is drawn again gets new elements, and one that has been replaced has no colour.
  const colour = await until(() =>
    rows
      .getByText("sum 42")
      .evaluate((it) => it.ownerDocument.defaultView.getComputedStyle(it).color),
  );
  expect(colour).toBe("rgb(1, 200, 3)");
  await page.reload();
  await rows.getByText("sum 42").waitFor();
  await page.keyboard.press("Shift+Tab");
  expect(await page.evaluate("document.activeElement.tagName")).toBe("A");
  await button("Stop").click();
  await status("terminated");
  expect(problems).toEqual([]);
});

test("a member is drained and resumed, and a reader is offered neither", async () => {
  const members = [{ member: `127.0.0.1:${(await application()).port}`, node: "node-1" }];
  await server.ok("POST", `${API}/lb/groups`, { name: "web-eu", members });
  await visit("balancing");
  await link("web-eu").click();
  await button("Drain node-1").click();
  await region("Members").getByText("drained by admin").waitFor();
  expect((await server.get(`${API}/lb/groups/web-eu`)).members).toMatchObject([{ weight: 0 }]);
  await button("Resume node-1").click();
  await region("Members").getByText("serving").waitFor();
  await until(async () => /V.*V/.test(await page.locator("[role=img] .series").getAttribute("d")));

  await page.goto("about:blank");
  await visit("balancing/muster/web-eu", await server.addUser("onlooker"));
  await region("Members").getByText("serving").waitFor();
  expect([problems, await region("Members").getByRole("button").count()]).toEqual([[], 0]);
});

test("the history is filtered, and shows the fleet as it stood", async () => {
  await server.cli("node", "drain", "node-2");
  await server.cli("node", "resume", "node-2");
  const [{ time }] = await server.history("type=NodeDrained");
  await visit(`history?at=${time}`);
  await region("The fleet as it stood")
    .getByRole("link", { name: /node-2.*drained/ })
    .waitFor();
  await page.getByLabel("Event").fill("NodeResumed");
  await region("Audit trail").getByText("No event matches").waitFor();
  await button("Now").click();
  await region("Audit trail")
    .getByRole("row", { name: /NodeResumed admin node node-2/ })
    .waitFor();
  await region("The fleet as it stood")
    .getByRole("link", { name: /node-2.*up/ })
    .waitFor();
  await link("Cloud").click();
  await page.getByText("There is no pool").waitFor();
  expect(problems).toEqual([]);
});

test("a large fleet is one grid that the keyboard can walk, and a lost feed is shown until it is back", async () => {
  for (let n = 0; n < 70; n++) await server.addNode(`spare-${n}`);
  await visit("");
  const grid = region("73 nodes").getByRole("application");
  for (const key of ["ArrowRight", "ArrowRight"]) await grid.press(key);
  await page.getByText(/^node-2: up/).waitFor();

  const notice = page.getByRole("status").getByText("Live updates are lost");
  await server.process.stop();
  await notice.waitFor();
  await server.start();
  await notice.waitFor({ state: "detached" });
  await server.addNode("late");
  await region("74 nodes").getByRole("application").press("Enter");
  await region("Facts").waitFor();
});
