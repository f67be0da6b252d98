import { type KeyObject, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import os from "node:os";
import path from "node:path";
import { z } from "zod";
import { ApiClient, type ApiOptions } from "../client/api-client";
import { readCertificates, reading, readJson, readPrivateKey, writeJson } from "../config/files";
import { ensureKey } from "../config/keys";
import { DEFAULT_ORG, NAME_PATTERN } from "../wire/names";
import type { AgentAddresses, AgentConnection } from "../wire/node-protocol";
import { route } from "../wire/paths";
import { publicPem } from "../wire/rsa";
import { parseEnrolmentToken, pinOf } from "../wire/tokens";
import type { AgentSettings } from "./agent-settings";

const enrolmentSchema = z.object({
  format: z.literal(1),
  server: z.string(),
  org: z.string(),
  name: z.string(),
  ca: z.string(),
  /** The id of the token that was used. */
  token: z.string(),
});

type Patience = Pick<ApiOptions, "signal" | "impatience">;

type Enrolment = z.output<typeof enrolmentSchema>;

/** Who this node is and which server it trusts: from the settings, then from its enrolment. */
export class Identity {
  readonly server: string;
  readonly org: string;
  readonly name: string;
  private ca?: string;

  private constructor(
    private readonly settings: AgentSettings,
    readonly key: KeyObject,
    private enrolment: Enrolment | undefined,
  ) {
    const server = settings.server ?? enrolment?.server;
    if (server === undefined || (!enrolment && !settings.token && !settings.key)) {
      throw new Error(
        "This agent has not joined a fleet. Give it --server and --token " +
          "(from `muster token enrol`), or --server and the --key of a node that was imported.",
      );
    }
    // The keys that protect everything else come over this connection.
    if (
      server
        .split(",")
        .some((url) => /^http:\/\/(?!(localhost|127(\.\d+){3}|\[::1\])(:|$))/.test(url))
    ) {
      throw new Error("Invalid configuration: server: must be https:// unless it is this machine");
    }
    this.server = server;
    this.org = this.token?.org ?? settings.org ?? enrolment?.org ?? DEFAULT_ORG;
    this.name = settings.name ?? enrolment?.name ?? os.hostname();
    if (!NAME_PATTERN.test(this.name)) throw new Error("The host's name will not do; give --name.");
    this.ca = settings.ca === undefined ? enrolment?.ca : readCertificates(settings.ca).join("");
  }

  static async load(
    settings: AgentSettings,
    ownKey: (file: string) => KeyObject | Promise<KeyObject> = (file) => ensureKey(file, "rsa"),
  ): Promise<Identity> {
    const file = enrolmentFile(settings);
    const saved = existsSync(file) ? enrolmentSchema.safeParse(readJson(file)) : undefined;
    const enrolment = reading(file, () => {
      if (saved?.error) throw new Error("it is damaged, or from a later version of Muster");
      return saved?.data;
    });
    const key =
      settings.key === undefined
        ? await ownKey(path.join(settings.state_dir, "node.key"))
        : readPrivateKey(settings.key);
    return new Identity(settings, key, enrolment);
  }

  /** There is a token, and it is not the one that the node has already joined with. */
  get hasUnusedToken(): boolean {
    return this.token !== undefined && this.token.id !== this.enrolment?.token;
  }

  get hasJoined(): boolean {
    const { enrolment, org, name } = this;
    return enrolment?.org === org && enrolment.name === name;
  }

  api(patience: Patience): ApiClient {
    const credentials = { name: this.name, key: this.key };
    return new ApiClient({ url: this.server, ca: this.ca, credentials, ...patience });
  }

  get route(): string {
    return route`/api/v1/organizations/${this.org}/nodes/${this.name}`;
  }

  connectionDetails(patience: Patience): Promise<AgentConnection> {
    return this.api(patience).json("GET", `${this.route}/connection`);
  }

  async enrol(patience: Patience): Promise<void> {
    const { server, org, name, settings } = this;
    const { ca, token } = await this.showToken("/api/v1/enrol", patience);
    this.enrolment = { format: 1, server, org, name, ca, token };
    writeJson(enrolmentFile(settings), this.enrolment);
    if (settings.ca === undefined) this.ca = ca;
  }

  /** Fails as `enrol` would, but uses nothing up. */
  async rehearseEnrolment(patience: Patience): Promise<AgentAddresses> {
    return (await this.showToken<AgentAddresses>("/api/v1/enrol/check", patience)).answer;
  }

  /** The token goes only to a server that its pin vouches for. */
  private async showToken<Answer>(at: string, patience: Patience) {
    const { server: url, name, token, settings } = this;
    const offered = await new ApiClient({ url, ca: false, ...patience }).bytes("GET", "/api/v1/ca");
    const ca = token && pinned(offered, token.caPin);
    if (!token || ca === undefined) {
      throw new Error(`${url} is not the server that issued this token: its authority is another.`);
    }
    const body = { token: settings.token, name, public_key: publicPem(this.key) };
    const answer = await new ApiClient({ url, ca, ...patience }).json<Answer>("POST", at, { body });
    return { ca, token: token.id, answer };
  }

  private get token() {
    return this.settings.token === undefined ? undefined : parseEnrolmentToken(this.settings.token);
  }
}

const enrolmentFile = ({ state_dir }: AgentSettings): string =>
  path.join(state_dir, "enrolment.json");

/** Only the one certificate that matches is returned, whatever else came with it. */
function pinned(offered: Buffer, pin: string): string | undefined {
  try {
    const certificate = new X509Certificate(offered);
    return pinOf(certificate) === pin ? certificate.toString() : undefined;
  } catch {
    return undefined;
  }
}
