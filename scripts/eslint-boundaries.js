// The import rules of docs/architecture.md, as an ESLint rule.
const path = require("node:path");

const root = path.join(__dirname, "..");

/** Each context, with those that it may depend on. They are in order, so there can be no cycle. */
const CONTEXTS = {
  access: [],
  fleet: ["access"],
  jobs: ["access", "fleet"],
  history: [],
  storage: [],
  workflows: ["access", "fleet", "storage"],
  balancing: ["fleet"],
  cloud: [],
  kernels: ["access", "fleet", "history"],
  rollouts: ["access", "fleet", "jobs", "balancing"],
  pools: ["access", "fleet", "jobs", "workflows", "kernels", "cloud"],
};

const DRIVERS = {
  "better-sqlite3": "src/stores/sqlite/",
  "@eventstore/db-client": "src/stores/eventstoredb/client",
  mongodb: "src/stores/mongodb/",
};

const PURE_PACKAGES = ["asn1js", "node:crypto", "zod"];
const PURE_CORE = /^src\/core\/(account|caller|decider|events|need|page|projection|refusal)$/;
const PLAIN_CORE =
  /^src\/core\/(back-off|bell|in-parallel|link|rate-limit|send-queue|spent-buffers|splice)$/;
const PUBLIC_PART = /^src\/\w+\/(commands\/|queries\/|domain\/events$)/;

const isPure = (file) =>
  /^(src\/wire|src\/\w+\/domain|projections)\//.test(file) || PURE_CORE.test(file);

/** Loads neither Nest nor a store. */
const isLight = (file) =>
  isPure(file) ||
  PLAIN_CORE.test(file) ||
  (/^src\/(agent|cli|client|config)\//.test(file) && file !== "src/cli/dev");

const contextOf = (file) => Object.keys(CONTEXTS).find((name) => file.startsWith(`src/${name}/`));

function packageProblem(from, name, { typeOnly }) {
  if (Object.hasOwn(DRIVERS, name) && !from.startsWith(DRIVERS[name])) {
    return `only ${DRIVERS[name]} may import this driver`;
  }
  if (typeOnly) return undefined;
  if (isPure(from) && !PURE_PACKAGES.includes(name)) return "pure code does no I/O";
  if (isLight(from) && /^(@nestjs\/|@azure\/|fastify$)/.test(name)) {
    return "the agent and the CLI do not load the server's libraries";
  }
  return undefined;
}

function fileProblem(from, to, { typeOnly, lazy }) {
  if (from.startsWith("web/")) {
    const inside = to.startsWith("web/") || to.startsWith("src/wire/") || PURE_CORE.test(to);
    return inside || typeOnly ? undefined : "the dashboard uses the server through its API only";
  }
  const [own, other] = [contextOf(from), contextOf(to)];
  if (own && other && own !== other) {
    if (!CONTEXTS[own].includes(other)) return `${own} may not depend on ${other}`;
    if (!PUBLIC_PART.test(to)) return "use another context's commands, queries and events only";
  }
  if (/^src\/(core|config|wire|stores|client|agent)\//.test(from)) {
    if (other || /^(projections|src\/(server|cli))\//.test(to))
      return "this layer lies below that one";
  }
  if (own && /^src\/(stores|server|cli|agent)\//.test(to)) return "a context knows only the ports";
  if (typeOnly) return undefined;
  if (isPure(from) && !isPure(to)) return "pure code may import only pure code";
  if (isLight(from) && !isLight(to) && !(lazy && from.startsWith("src/cli/"))) {
    return "the agent and the CLI do not load the server's code";
  }
  return undefined;
}

const withoutExtension = (file) => path.relative(root, file).replace(/\.tsx?$/, "");

module.exports = {
  meta: { type: "problem", schema: [] },
  create(context) {
    const from = withoutExtension(context.filename);
    const check = (node) => {
      const name = node.source?.value;
      if (typeof name !== "string") return;
      const how = {
        typeOnly: node.importKind === "type" || node.exportKind === "type",
        lazy: node.type === "ImportExpression",
      };
      const problem = name.startsWith(".")
        ? fileProblem(from, withoutExtension(path.resolve(context.filename, "..", name)), how)
        : packageProblem(from, name.replace(/^((?:@[^/]+\/)?[^/]+).*/, "$1"), how);
      if (problem) context.report({ node, message: `Cannot import ${name}: ${problem}.` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
    };
  },
};
