import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { actorOf } from "../../core/caller";
import { unscoped } from "../../core/events";
import { Payloads } from "../../core/payloads";
import { Runner } from "../../core/runner";
import type { RunResult } from "../../wire/task-protocol";
import { logOf } from "../descriptions";
import type { Launch } from "../domain/events";
import { workflow } from "../domain/workflow";

export type RunNews =
  | { type: "Began" }
  | { type: "Ended"; result: RunResult }
  | { type: "Lost"; reason: string; unbegun?: boolean };

/** Takes news of an attempt to the workflow `ORG/ID`. Its output is stored before its end. */
export class RecordRunNews extends Command<void> {
  constructor(
    readonly id: string,
    readonly launch: Launch,
    readonly news: RunNews,
  ) {
    super();
  }
}

@CommandHandler(RecordRunNews)
export class RecordRunNewsHandler implements ICommandHandler<RecordRunNews> {
  constructor(
    private readonly runner: Runner,
    private readonly payloads: Payloads,
  ) {}

  async execute({ id, launch, news }: RecordRunNews): Promise<void> {
    const { task, attempt, node } = launch;
    if (news.type === "Lost")
      return void (await this.runner.execute(workflow, id, { task, attempt, ...news }));
    const logs = (["stdout", "stderr"] as const).flatMap((channel) => {
      const base64 = news.type === "Ended" && news.result[channel];
      return base64
        ? [[logOf(id, task, attempt, channel), Buffer.from(base64, "base64")] as const]
        : [];
    });
    if (logs.length > 0) await this.payloads.putMany(logs);
    const { org, name: correlationId } = unscoped(id);
    const actor = actorOf({ org, name: node, role: "node" });
    await this.runner.execute(workflow, id, { task, attempt, ...news }, { actor, correlationId });
  }
}
