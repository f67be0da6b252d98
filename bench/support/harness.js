const { spawn } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const net = require("node:net");
const os = require("node:os");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");

const PATIENCE_MS = 600_000;

const undo = [];
const missedTargets = [];

const atEnd = (step) => undo.push(step);

async function cleanUp() {
  while (undo.length > 0) await undo.pop()();
}

function tempDir() {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "muster-bench-"));
  atEnd(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

/** A process that is stopped, by its id, when the case ends. */
function start(program, args, options = {}) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"], ...options });
  child.said = "";
  for (const stream of [child.stdout, child.stderr])
    stream?.on("data", (text) => (child.said = (child.said + text).slice(-20_000)));
  child.ended = new Promise((resolve) => {
    child.on("exit", (code, signal) => resolve(code ?? signal));
    child.on("error", (error) =>
      resolve(`${error.code}: install the packages that docs/performance.md lists`),
    );
  });
  child.stop = (signal = "SIGTERM") => (child.kill(signal), child.ended);
  atEnd(child.stop);
  return child;
}

/** A file of ours as a process, with which the case exchanges one message at a time. */
function helper(file, ...args) {
  const child = start(
    process.execPath,
    [path.join(__dirname, file), ...args.map((it) => JSON.stringify(it))],
    { stdio: ["ignore", "pipe", "inherit", "ipc"] },
  );
  const gone = child.ended.then((code) => Promise.reject(new Error(`${file} ended with ${code}`)));
  gone.catch(() => undefined);
  child.next = async () => {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    return (await Promise.race([once(child, "message", { signal }), gone]))[0];
  };
  child.ask = (message = {}) => (child.send(message), child.next());
  return child;
}

/** Runs a program to its end, which must be a success. */
async function run(program, args, options) {
  const child = start(program, args, options);
  const code = await child.ended;
  if (code !== 0) throw new Error(`${program} ended with ${code}\n${child.said}`);
  return child;
}

async function until(probe, everyMs = 20, patienceMs = PATIENCE_MS) {
  for (const deadline = Date.now() + patienceMs; Date.now() < deadline; await sleep(everyMs)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`Gave up waiting for ${probe}`);
}

async function freePort() {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

const listening = (port) =>
  until(
    () =>
      new Promise((resolve) => {
        const socket = net.connect(port, "127.0.0.1", () => resolve(socket.destroy()));
        socket.on("error", () => resolve(false));
      }),
    20,
    20_000,
  );

/** Milliseconds. */
async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];
const median = (values) => quantile(values, 0.5);

/** The median of each measurement. They take turns, so that a slow minute is slow for all. */
async function medians(rounds, measurements) {
  const found = Object.fromEntries(Object.keys(measurements).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, measure] of Object.entries(measurements)) found[name].push(await measure());
  }
  return Object.fromEntries(Object.entries(found).map(([name, values]) => [name, median(values)]));
}

function cpuMs({ pid }) {
  const [user, system] = fs
    .readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/.*\) /, "")
    .split(" ")
    .slice(11);
  return 10 * (Number(user) + Number(system));
}

/** In MB. `VmHWM` is the most that the process has had. */
const memory = ({ pid }, figure = "VmRSS") =>
  (1024 *
    Number(
      new RegExp(`${figure}:\\s+(\\d+)`).exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))[1],
    )) /
  1e6;

const shown = (value) =>
  Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 4 });

/** Prints a figure, or with `beside` two and their ratio. A bound is on the last of those. */
function report(what, value, unit, { beside, name, least = -Infinity, most = Infinity } = {}) {
  const judged = beside === undefined ? value : value / beside;
  const against = beside === undefined ? "" : `, ${name} ${shown(beside)}: x${shown(judged)}`;
  const holds = judged >= least && judged <= most;
  const bound =
    most < Infinity ? `at most ${shown(most)}` : least > -Infinity && `at least ${shown(least)}`;
  if (!holds) missedTargets.push(what);
  console.log(
    `  ${what}: ${shown(value)} ${unit}${against}${bound ? ` (${bound}: ${holds ? "holds" : "MISSED"})` : ""}`,
  );
}

module.exports = {
  atEnd,
  cleanUp,
  cpuMs,
  freePort,
  helper,
  listening,
  median,
  medians,
  memory,
  missedTargets,
  quantile,
  report,
  run,
  sleep,
  start,
  tempDir,
  timed,
  until,
};
