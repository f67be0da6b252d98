import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { ApiClient, causeOf, Unreachable } from "../client/api-client";
import { holderOfLock } from "../config/directory-lock";
import { readPrivateKey } from "../config/files";
import { loadSettings, type SettingSources } from "../config/settings";
import { codeOf, messageOf } from "../core/refusal";
import { describeSkew } from "../wire/chef-signature";
import { MAX_MESSAGE_SKEW_SECONDS } from "../wire/frames";
import type { AgentAddresses } from "../wire/node-protocol";
import { agentSettings, type AgentSettings } from "./agent-settings";
import { Identity } from "./identity";
import { accountOf } from "./workplace";

export interface Finding {
  readonly check: string;
  /** A warning does not keep the node out. */
  readonly verdict: "ok" | "warning" | "failed";
  readonly detail: string;
  readonly advice?: string;
}

const PATIENCE_MS = 5000;
const PATIENCE = { impatience: { silenceMs: PATIENCE_MS } };
/** ZeroMQ's greeting starts with this. */
const SIGNATURE = 0xff;

/** Takes the agent's own steps towards its server, but changes nothing here or there. */
export async function examine(
  sources: SettingSources,
  report: (it: Finding) => void,
): Promise<void> {
  const doctor = new Doctor(report);
  const found = await doctor.attempt("settings", async () => {
    const settings = await loadSettings(agentSettings, sources);
    for (const kind of ["tasks", "kernels"] as const)
      if (settings[`allow_${kind}`]) accountOf(kind, settings);
    const identity = await Identity.load(settings, keyOrTrialKey);
    return [`node ${identity.name} of organisation ${identity.org}`, { settings, identity }];
  });
  if (!found) return;
  const { settings, identity } = found;
  await doctor.attempt(
    "state",
    () => [stateOf(settings)],
    "Run the agent as its owner, or give --state-dir.",
  );
  if (!(await doctor.servers(identity.server.split(",")))) return;
  const addresses = await doctor.admission(identity);
  if (!addresses) return;
  await doctor.socket("commands", addresses.command_address);
  await doctor.socket("heartbeats", addresses.heartbeat_address);
}

type Outcome<T> = readonly [detail: string, value?: T];

class Doctor {
  constructor(private readonly report: (it: Finding) => void) {}

  async attempt<T>(
    check: string,
    work: () => Outcome<T> | Promise<Outcome<T>>,
    advice?: string | ((error: unknown) => string),
  ): Promise<T | undefined> {
    try {
      const [detail, value] = await work();
      this.report({ check, verdict: "ok", detail });
      return value;
    } catch (error) {
      const given = typeof advice === "function" ? advice(error) : advice;
      this.report({ check, verdict: "failed", detail: messageOf(error), advice: given });
      return undefined;
    }
  }

  /** One active server is enough. No credential is sent yet, so no certificate is checked yet. */
  async servers(urls: readonly string[]): Promise<boolean> {
    const answers = await Promise.allSettled(urls.map(skewTo));
    const skew = answers.find((it) => it.status === "fulfilled")?.value;
    answers.forEach((answer, at) => {
      if (answer.status === "fulfilled")
        return this.report({ check: "server", verdict: "ok", detail: `${urls[at]} is ready` });
      const finding = { check: "server", detail: messageOf(answer.reason) };
      const advice =
        "Check the address, the firewall, and that the server's `bind` is not loopback, as it is by default.";
      const connecting =
        answer.reason instanceof Unreachable && /^Cannot reach/.test(finding.detail);
      this.report({
        ...finding,
        verdict: skew === undefined ? "failed" : "warning",
        advice: connecting ? advice : undefined,
      });
    });
    if (skew === undefined) return false;
    const clock = (): Outcome<never> => {
      if (Math.abs(skew) < MAX_MESSAGE_SKEW_SECONDS)
        return [`${Math.abs(skew)} s from the server's`];
      throw new Error(describeSkew(skew, MAX_MESSAGE_SKEW_SECONDS));
    };
    await this.attempt("clock", clock, "Set both machines' clocks by NTP.");
    return true;
  }

  admission(identity: Identity): Promise<AgentAddresses | undefined> {
    const byToken = async (): Promise<Outcome<AgentAddresses>> => [
      "the token would admit this node",
      await identity.rehearseEnrolment(PATIENCE),
    ];
    const byKey = async (): Promise<Outcome<AgentAddresses>> => [
      "the server knows this node by its key",
      await identity.connectionDetails(PATIENCE),
    ];
    const admit = (): Promise<Outcome<AgentAddresses>> => {
      if (!identity.hasUnusedToken) return byKey();
      return identity.hasJoined ? byKey().catch(byToken) : byToken();
    };
    return this.attempt("admission", admit, (error) =>
      error instanceof Unreachable
        ? "The server's certificate must name this address (`advertise`, `https.names`) and come from the authority that the node trusts (--ca)."
        : "`muster token enrol` issues a new token, and `muster node remove` frees a name.",
    );
  }

  async socket(check: string, address: string): Promise<void> {
    const { hostname, port } = new URL(address);
    const greets = async (): Promise<Outcome<never>> => {
      const socket = net.connect(Number(port), hostname.replace(/^\[|\]$/g, ""));
      socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error("nothing answers")));
      socket.on("end", () => socket.destroy(new Error("it hangs up")));
      try {
        const [greeting] = (await once(socket, "data")) as [Buffer];
        if (greeting[0] !== SIGNATURE) throw new Error("what answers there is not ZeroMQ");
        return [`${address} answers`];
      } catch (error) {
        throw new Error(`Cannot reach ${address}: ${causeOf(error)}.`, { cause: error });
      } finally {
        socket.destroy();
      }
    };
    await this.attempt(
      check,
      greets,
      `Let this node reach port ${port}, and check the server's \`advertise\`.`,
    );
  }
}

/** Seconds by which this machine's clock is ahead. */
async function skewTo(url: string): Promise<number> {
  const response = await new ApiClient({ url, ca: false, ...PATIENCE }).open("GET", "/readyz");
  response.resume();
  return Math.round((Date.now() - Date.parse(response.headers.date ?? "")) / 1000) || 0;
}

/** A key written now might belong to another account than the agent's. */
function keyOrTrialKey(file: string) {
  return fs.existsSync(file)
    ? readPrivateKey(file)
    : generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
}

function stateOf({ state_dir: directory }: AgentSettings): string {
  let nearest = directory;
  while (!fs.existsSync(nearest)) nearest = path.dirname(nearest);
  try {
    fs.accessSync(`${nearest}/`, fs.constants.W_OK | fs.constants.X_OK);
  } catch (error) {
    throw new Error(`This account cannot write in ${nearest}: ${codeOf(error)}.`, { cause: error });
  }
  const holder = holderOfLock(directory);
  if (holder !== undefined) return `${directory}, where process ${holder} is the agent`;
  return nearest === directory ? directory : `${directory} can be made`;
}
