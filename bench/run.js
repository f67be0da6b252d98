// Runs each case beside its peer or floor, and prints medians and ratios. `npm run bench -- NAME...`
// runs only those cases. docs/performance.md gives the method.
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { cleanUp, missedTargets } = require("./support/harness");

// Node reads that file at every start, which only it would pay for, and the cases trust their own CA.
delete process.env.NODE_EXTRA_CA_CERTS;

const all = fs.readdirSync(path.join(__dirname, "cases")).map((file) => path.basename(file, ".js"));

async function main() {
  const wanted = process.argv.slice(2);
  const unknown = wanted.find((name) => !all.includes(name));
  if (unknown) throw new Error(`There is no case ${unknown}. There are: ${all.join(", ")}.`);
  console.log(
    `${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${process.version}`,
  );
  for (const name of wanted.length > 0 ? wanted : all) {
    console.log(`\n${name}`);
    await require(`./cases/${name}`)().finally(cleanUp);
  }
  console.log(
    `\n${missedTargets.length === 0 ? "Every target holds." : `Missed: ${missedTargets.join("; ")}`}`,
  );
}

for (const signal of ["SIGINT", "SIGTERM"])
  process.once(signal, () => cleanUp().then(() => process.exit(1)));
main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
