import { randomBytes } from "node:crypto";
import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { ServerKeys } from "../../config/server-keys";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Refusal } from "../../core/refusal";
import { Runner } from "../../core/runner";
import { principal } from "../domain/principal";

export interface AccessKeyPair {
  readonly accessKey: string;
  readonly secretKey: string;
}

export function accessKeyPair(keys: ServerKeys, accessKey: string): AccessKeyPair {
  return {
    accessKey,
    secretKey: keys.derive("access key", accessKey).toString("base64url", 0, 30),
  };
}

/** Gives a user a key pair for HMAC signing, in place of any earlier one. */
export class IssueAccessKey extends Command<AccessKeyPair> {
  constructor(
    readonly caller: Caller,
    readonly user: string,
  ) {
    super();
  }
}

@CommandHandler(IssueAccessKey)
export class IssueAccessKeyHandler implements ICommandHandler<IssueAccessKey> {
  constructor(
    private readonly runner: Runner,
    private readonly keys: ServerKeys,
  ) {}

  async execute({ caller, user }: IssueAccessKey): Promise<AccessKeyPair> {
    if (caller.token?.expiresAt) {
      throw new Refusal("forbidden", "A token that expires cannot make a key that does not.");
    }
    const accessKey = `AKIA${randomBytes(8).toString("hex").toUpperCase()}`;
    const command = { type: "IssueAccessKey", name: user, accessKey } as const;
    await this.runner.execute(principal, scoped(caller.org, user), command, caller);
    return accessKeyPair(this.keys, accessKey);
  }
}
