import { Injectable } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import path from "node:path";
import { ChangeUser } from "../access/commands/change-user.command";
import { CreateOrganisation } from "../access/commands/create-organisation.command";
import { IssueAccessKey } from "../access/commands/issue-access-key.command";
import { IssueToken } from "../access/commands/issue-token.command";
import { RegisterUser } from "../access/commands/register-user.command";
import { FindPrincipal } from "../access/queries/find-principal.query";
import { ListOrganisations } from "../access/queries/list-organisations.query";
import { ensureKey } from "../config/keys";
import { adminProfileIn } from "../config/locations";
import { type Profile, readProfile } from "../config/profile";
import { Settings } from "../config/server-settings";
import type { Caller } from "../core/caller";
import { SYSTEM_ACTOR } from "../core/events";
import { DEFAULT_ORG } from "../wire/names";
import { publicPem } from "../wire/rsa";
import type { CertificateAuthority } from "./certificate-authority";

const USER = "admin";

/**
 * Makes the first administrator. Whoever can write to the data directory owns the installation
 * anyway, so deleting `admin.json` and restarting is also the way back in after a lock-out.
 */
@Injectable()
export class Administrator {
  constructor(
    private readonly settings: Settings,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  async ensure(
    authority: CertificateAuthority,
  ): Promise<{ firstStart: boolean; credentials: Omit<Profile, "url"> }> {
    const dataDir = this.settings.data_dir;
    const keyFile = path.join(dataDir, "keys", "admin.key");
    const certFile = path.join(dataDir, "keys", "admin.crt");
    const key = await ensureKey(keyFile, "rsa");
    await authority.ensure(certFile, key, { org: DEFAULT_ORG, user: USER });

    const organisations = await this.queries.execute(new ListOrganisations({ limit: 1 }));
    const firstStart = organisations.items.length === 0;
    const kept = !firstStart && existsSync(adminProfileIn(dataDir));
    const { token, accessKey, secretKey } = kept
      ? readProfile(adminProfileIn(dataDir))
      : await this.issueCredentials(firstStart, publicPem(key));
    const credentials = {
      org: DEFAULT_ORG,
      user: USER,
      token,
      keyFile,
      certFile,
      accessKey,
      secretKey,
    };
    return { firstStart, credentials };
  }

  private async issueCredentials(
    firstStart: boolean,
    publicKey: string,
  ): Promise<Partial<Profile>> {
    const cause = { actor: SYSTEM_ACTOR, correlationId: randomUUID() };
    const system: Caller = { ...cause, org: DEFAULT_ORG, name: "", role: "admin" };
    const token = firstStart
      ? await this.commands.execute(new CreateOrganisation(cause, DEFAULT_ORG, USER))
      : await this.readmit(system);
    const changes = { role: "admin", runOn: null, publicKeys: [publicKey] } as const;
    await this.commands.execute(new ChangeUser(system, USER, changes));
    return { token, ...(await this.commands.execute(new IssueAccessKey(system, USER))) };
  }

  private async readmit(system: Caller): Promise<string> {
    if (!(await this.queries.execute(new FindPrincipal(DEFAULT_ORG, USER)))) {
      await this.commands.execute(new RegisterUser(system, DEFAULT_ORG, USER, { role: "admin" }));
    }
    return (await this.commands.execute(new IssueToken(system, USER))).token;
  }
}
