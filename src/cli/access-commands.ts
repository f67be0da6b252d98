import { type Command, Option } from "commander";
import type {
  EnrolmentTokenView,
  IssuedTokenView,
  TokenView,
  UserView,
} from "../access/gateways/views";
import { readText } from "../config/files";
import type { Profile } from "../config/profile";
import { ROLES } from "../core/caller";
import { everyItem, type Page } from "../core/page";
import { parseLabels } from "../wire/names";
import { route } from "../wire/paths";
import { parseBearerToken, parseEnrolmentToken } from "../wire/tokens";
import { count, duration, jsonOption, type JsonOption, repeated } from "./arguments";
import { Session } from "./session";
import { labelList, printJson, printList, shortTime } from "./terminal";

export function addAccessCommands(program: Command): void {
  addUserCommands(program);
  addTokenCommands(program);
  addOrganisationCommands(program);
}

interface UserFlags {
  readonly role?: string;
  readonly runOn?: string;
  readonly runAnywhere?: boolean;
  readonly publicKey?: string[];
  readonly subject?: string[];
}

const withUserOptions = (command: Command): Command =>
  command
    .addOption(new Option("--role <role>", "what the user may do").choices(ROLES))
    .option(
      "--subject <dn>",
      "a certificate subject, such as /O=Grid/CN=Dana; may be repeated",
      repeated,
    )
    .option("--run-on <selector>", "the only nodes on which the user may run anything")
    .option(
      "--public-key <file>",
      "an RSA key that signs Chef requests; may be repeated",
      repeated,
    );

function userBody({ role, runOn, runAnywhere, publicKey, subject: subjects }: UserFlags) {
  const public_keys = publicKey?.map((file) => readText(file));
  // This is the last place where a private key can be kept from leaving the machine.
  if (public_keys?.some((key) => key.includes("PRIVATE KEY"))) {
    throw new Error("That is a private key. `openssl rsa -in FILE -pubout` prints its public key.");
  }
  return { role, run_on: runAnywhere ? null : runOn, public_keys, subjects };
}

/** One file that holds all that its user needs. */
async function profileFor(
  session: Session,
  org: string,
  user: string,
  token: string,
): Promise<Profile> {
  const { url: own } = session.profile;
  // The administrator's own profile may name an address that works only on the server's machine.
  const { server } = await session.api.json<{ server: string }>("GET", "/api/v1/me");
  return { url: own.includes(",") ? own : server, org, user, token, ca: session.authority };
}

function addUserCommands(program: Command): void {
  const user = program.command("user");
  withUserOptions(user.command("add <name>"))
    .description("add a user (a reader by default) and print a profile for them")
    .action(async (name: string, flags: UserFlags) => {
      const session = Session.of(program);
      await session.call("POST", "/users", { body: { name, ...userBody(flags) } });
      const { token } = await session.call<IssuedTokenView>("POST", route`/users/${name}/tokens`);
      printJson(await profileFor(session, session.profile.org, name, token));
    });
  withUserOptions(user.command("update <name>").description("change a user's role, limit or keys"))
    .addOption(new Option("--run-anywhere", "lift the limit of --run-on").conflicts("runOn"))
    .action((name: string, flags: UserFlags) =>
      Session.of(program).call("PATCH", route`/users/${name}`, { body: userBody(flags) }),
    );
  user
    .command("list")
    .description("list the users")
    .addOption(jsonOption())
    .action(async ({ json }: JsonOption) => {
      printList(await Session.of(program).all<UserView>("/users"), json, {
        NAME: (found) => found.name,
        ROLE: (found) => found.role,
        KEYS: (found) => found.public_keys.length,
        "RUNS ON": (found) => found.run_on ?? (found.role === "reader" ? undefined : "any node"),
      });
    });
  user
    .command("access-key [name]")
    .description("issue a key pair for Backend.AI's clients, in place of any earlier one")
    .action(async (name: string | undefined) => {
      const session = Session.of(program);
      const path = route`/users/${name ?? session.profile.user}/access-key`;
      const pair = await session.call<{ access_key: string; secret_key: string }>("POST", path);
      console.log(`BACKEND_ACCESS_KEY=${pair.access_key}\nBACKEND_SECRET_KEY=${pair.secret_key}`);
    });

  user
    .command("remove <name>")
    .description("revoke a user's keys and tokens at once")
    .action((name: string) => Session.of(program).call("DELETE", route`/users/${name}`));
}

interface TokenFlags extends JsonOption {
  readonly user?: string;
  readonly enrolment?: boolean;
  readonly expires?: number;
  readonly description?: string;
  readonly uses?: number;
  readonly names?: string;
  readonly label?: string[];
}

function tokensPath(
  session: Session,
  { user = session.profile.user, enrolment }: TokenFlags,
): string {
  return enrolment ? "/enrolment-tokens" : route`/users/${user}/tokens`;
}

function addTokenCommands(program: Command): void {
  const token = program.command("token");
  const whose = (): Option => new Option("--user <name>", "whose token (default: your own)");
  const ofNodes = (): Option => new Option("--enrolment", "enrolment tokens").conflicts("user");
  token
    .command("enrol")
    .alias("enroll")
    .description("issue a token with which agents join")
    .option("--expires <time>", "how long it is good for (default: 1h)", duration)
    .option("--uses <n>", "how many nodes may join with it (default: 1)", count)
    .option("--names <glob>", "what they may be called")
    .option(
      "--label <key=value>",
      "a label that they get and cannot change; may be repeated",
      repeated,
    )
    .addOption(jsonOption())
    .action((flags: TokenFlags) => issueEnrolmentToken(Session.of(program), flags));
  token
    .command("create")
    .description("issue a bearer token")
    .addOption(whose())
    .option("--expires <time>", "how long it is good for (default: until revoked)", duration)
    .option("--description <text>", "what it is for")
    .addOption(jsonOption())
    .action(async (flags: TokenFlags) => {
      const session = Session.of(program);
      const body = { expires_in: flags.expires, description: flags.description };
      const issued = await session.call<IssuedTokenView>("POST", tokensPath(session, flags), {
        body,
      });
      if (flags.json) printJson(issued);
      else console.log(issued.token);
    });
  token
    .command("list")
    .description("list tokens, without their secrets")
    .addOption(whose())
    .addOption(ofNodes())
    .addOption(jsonOption())
    .action((flags: TokenFlags) => listTokens(Session.of(program), flags));
  token
    .command("revoke <id>")
    .description("revoke a token at once; the whole token will do for its id")
    .addOption(whose())
    .addOption(ofNodes())
    .action((id: string, flags: TokenFlags) => {
      const session = Session.of(program);
      const [own, ofNodes] = [parseBearerToken(id.trim()), parseEnrolmentToken(id)];
      const whose = {
        ...flags,
        ...(own && { user: own.user }),
        ...(ofNodes && { enrolment: true }),
      };
      return session.call(
        "DELETE",
        tokensPath(session, whose) + route`/${(own ?? ofNodes)?.id ?? id}`,
      );
    });
}

async function issueEnrolmentToken(session: Session, flags: TokenFlags): Promise<void> {
  const { expires: expires_in, uses, names, label = [] } = flags;
  const body = { expires_in, uses, names, labels: parseLabels(label) };
  type Issued = IssuedTokenView & { server: string };
  const issued = await session.call<Issued>("POST", "/enrolment-tokens", { body });
  if (flags.json) return printJson(issued);
  console.log(issued.token);
  console.error(`\nUntil ${shortTime(issued.expires_at)}, a machine can join with:\n`);
  console.error(`  muster agent --server ${issued.server} --token ${issued.token}`);
}

async function listTokens(session: Session, flags: TokenFlags): Promise<void> {
  const path = tokensPath(session, flags);
  const common = {
    ID: (token: TokenView | EnrolmentTokenView) => token.id,
    CREATED: (token: TokenView | EnrolmentTokenView) => shortTime(token.created_at),
    EXPIRES: (token: TokenView | EnrolmentTokenView) => shortTime(token.expires_at) ?? "never",
  };
  if (!flags.enrolment) {
    const tokens = await session.all<TokenView>(path);
    return printList(tokens, flags.json, { ...common, DESCRIPTION: (token) => token.description });
  }
  printList(await session.all<EnrolmentTokenView>(path), flags.json, {
    ...common,
    USED: ({ used, uses }) => `${used} of ${uses}`,
    NAMES: ({ names }) => names,
    LABELS: ({ labels }) => labelList(labels),
  });
}

function addOrganisationCommands(program: Command): void {
  const path = "/api/v1/organizations";
  const org = program.command("org");
  org
    .command("create <name>")
    .description("create an organisation and print a profile for its administrator")
    .option("--admin <name>", "the administrator's name", "admin")
    .action(async (name: string, { admin }: { admin: string }) => {
      const session = Session.of(program);
      const { token } = await session.api.json<{ token: string }>("POST", path, {
        body: { name, admin },
      });
      printJson(await profileFor(session, name, admin, token));
    });
  org
    .command("list")
    .description("list the organisations")
    .addOption(jsonOption())
    .action(async ({ json }: JsonOption) => {
      const { api } = Session.of(program);
      type Found = Page<{ name: string; created_at: string }>;
      const found = await everyItem((after) => api.json<Found>("GET", path, { query: { after } }));
      printList(found, json, { NAME: (it) => it.name, CREATED: (it) => shortTime(it.created_at) });
    });
}
