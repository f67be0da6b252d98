import { Injectable, Logger } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import path from "node:path";
import { ChangeUser } from "../access/commands/change-user.command";
import { CreateOrganisation } from "../access/commands/create-organisation.command";
import { accessKeyPair, IssueAccessKey } from "../access/commands/issue-access-key.command";
import { IssueToken } from "../access/commands/issue-token.command";
import { RegisterUser } from "../access/commands/register-user.command";
import { FindPrincipal } from "../access/queries/find-principal.query";
import { ListOrganisations } from "../access/queries/list-organisations.query";
import { ensureKey } from "../config/keys";
import { adminProfileIn } from "../config/locations";
import { type Profile, readProfile } from "../config/profile";
import { ServerKeys } from "../config/server-keys";
import { Settings } from "../config/server-settings";
import type { Caller } from "../core/caller";
import { SYSTEM_ACTOR } from "../core/events";
import { DEFAULT_ORG } from "../wire/names";
import { publicPem } from "../wire/rsa";
import { parseBearerToken } from "../wire/tokens";
import type { CertificateAuthority } from "./certificate-authority";

const USER = "admin";

/** Makes the first administrator, and the credentials for this server's `admin.json`. */
@Injectable()
export class Administrator {
  private readonly system: Caller = {
    actor: SYSTEM_ACTOR,
    correlationId: randomUUID(),
    org: DEFAULT_ORG,
    name: "",
    role: "admin",
  };

  constructor(
    private readonly settings: Settings,
    private readonly keys: ServerKeys,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  async ensure(
    authority: CertificateAuthority,
  ): Promise<{ firstStart: boolean; credentials?: Omit<Profile, "url"> }> {
    const keyFile = path.join(this.settings.data_dir, "keys", "admin.key");
    const certFile = path.join(this.settings.data_dir, "keys", "admin.crt");
    const key = await ensureKey(keyFile, "rsa");
    await authority.ensure(certFile, key, { org: DEFAULT_ORG, user: USER });

    const organisations = await this.queries.execute(new ListOrganisations({ limit: 1 }));
    const firstStart = organisations.items.length === 0;
    if (firstStart || this.settings.recover_admin) await this.admit(publicPem(key));
    const founding = firstStart
      ? await this.commands.execute(new CreateOrganisation(this.system, DEFAULT_ORG, USER))
      : undefined;

    // Holding the key is what entitles this server to a token. A revoked administrator stays so.
    const user = await this.queries.execute(new FindPrincipal(DEFAULT_ORG, USER));
    if (!user?.publicKeys.includes(publicPem(key))) {
      new Logger("access").warn(
        "admin.json was not renewed: the user admin no longer has its key.",
      );
      return { firstStart };
    }
    const token = founding ?? this.keptToken(user.tokens) ?? (await this.newToken());
    const pair = user.accessKey
      ? accessKeyPair(this.keys, user.accessKey)
      : await this.commands.execute(new IssueAccessKey(this.system, USER));
    return {
      firstStart,
      credentials: { org: DEFAULT_ORG, user: USER, token, keyFile, certFile, ...pair },
    };
  }

  private async admit(publicKey: string): Promise<void> {
    if (!(await this.queries.execute(new FindPrincipal(DEFAULT_ORG, USER)))) {
      await this.commands.execute(
        new RegisterUser(this.system, DEFAULT_ORG, USER, { role: "admin" }),
      );
    }
    const changes = { role: "admin", runOn: null, publicKeys: [publicKey] } as const;
    await this.commands.execute(new ChangeUser(this.system, USER, changes));
  }

  private keptToken(valid: readonly { id: string }[]): string | undefined {
    const file = adminProfileIn(this.settings.data_dir);
    const token = existsSync(file) ? readProfile(file).token : undefined;
    return valid.some(({ id }) => id === parseBearerToken(token ?? "")?.id) ? token : undefined;
  }

  private async newToken(): Promise<string> {
    const terms = { description: "admin.json" };
    return (await this.commands.execute(new IssueToken(this.system, USER, terms))).token;
  }
}
