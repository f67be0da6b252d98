import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { actorOf } from "../../core/caller";
import { unscoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { job, type NodeNews } from "../domain/job";
import { OutputStore } from "../output-store";
import { OpenJobs } from "../reactors/open-jobs";

/** Takes a node's report, or its loss, to the job `ORG/ID`. Output is stored before its result. */
export class RecordNodeNews extends Command<void> {
  constructor(
    readonly id: string,
    readonly news: NodeNews,
  ) {
    super();
  }
}

@CommandHandler(RecordNodeNews)
export class RecordNodeNewsHandler implements ICommandHandler<RecordNodeNews> {
  constructor(
    private readonly runner: Runner,
    private readonly openJobs: OpenJobs,
    private readonly output: OutputStore,
  ) {}

  async execute({ id, news }: RecordNodeNews): Promise<void> {
    if (news.type === "Lose") return void (await this.runner.execute(job, id, news));
    const { report, node } = news;
    if (report.kind === "progress") {
      await this.output.append(id, node, report.output ?? []);
      if (!report.result) return;
    }
    const { org, name } = unscoped(id);
    const { correlationId = name } = this.openJobs.get(id) ?? {};
    const actor = actorOf({ org, name: node, role: "node" });
    await this.runner.execute(job, id, news, { actor, correlationId });
  }
}
