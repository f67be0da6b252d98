// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work
// in a fresh clone. It runs before any dependency exists and may use only Node's own modules.
const { spawnSync } = require("node:child_process");
const { createHash } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");

const root = path.join(__dirname, "..");
const SOURCES = ["src", "projections", "web", "tsconfig.json", "package-lock.json"];

function filesUnder(name) {
  const file = path.join(root, name);
  if (!fs.existsSync(file)) return [];
  if (!fs.statSync(file).isDirectory()) return name.endsWith(".spec.ts") ? [] : [name];
  return fs
    .readdirSync(file)
    .sort()
    .flatMap((entry) => filesUnder(path.join(name, entry)));
}

function fingerprint(names) {
  const hash = createHash("sha256").update(process.versions.modules);
  for (const name of names.flatMap(filesUnder)) {
    hash.update(name).update(fs.readFileSync(path.join(root, name)));
  }
  return hash.digest("hex");
}

function run(command, args) {
  const { status } = spawnSync(command, args, { cwd: root, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/** Runs `work` unless `stamp` says that it was already done for these very inputs. */
function refresh(stamp, inputs, work, force = false) {
  const file = path.join(root, stamp);
  const wanted = fingerprint(inputs);
  if (!force && fs.existsSync(file) && fs.readFileSync(file, "utf8") === wanted) return;
  work();
  fs.writeFileSync(file, wanted);
}

function install() {
  // As npm's `prepare` step we run because an install has just finished.
  if (process.argv.includes("--no-install")) {
    if (fs.existsSync(path.join(root, "node_modules"))) return;
    // For a git URL, npm prepares the clone with a second global install, which tramples the first.
    console.error(
      "Muster cannot be built without its dependencies. In a checkout, run `npm ci` first.\n" +
        "To install a git URL globally, run `npm pack URL` and install the file that it writes.",
    );
    process.exit(1);
  }
  console.error("Installing dependencies. The first time, compiling SQLite may take two minutes.");
  run("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"]);
}

function build() {
  console.error("Building Muster.");
  run(process.execPath, [require.resolve("@nestjs/cli/bin/nest.js", { paths: [root] }), "build"]);
  run(process.execPath, [
    path.join(path.dirname(require.resolve("vite/package.json", { paths: [root] })), "bin/vite.js"),
    "build",
    "web",
  ]);
}

refresh("node_modules/.muster-installed", ["package-lock.json"], install);
refresh("dist/.built", SOURCES, build, process.argv.includes("--force"));
