import { Controller, Param, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Feeds } from "../../core/http/feeds";
import { pageQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { streamFeed } from "../../core/http/stream-feed";
import { LogTail } from "../../core/log-tail";
import { mapPage, type PageRequest } from "../../core/page";
import { commandSchema, jobOptions, timeoutSchema } from "../../jobs/commands/job-options";
import { DAY_SECONDS } from "../../wire/duration";
import { secondsSchema, selectorSchema, shareSchema } from "../../wire/schemas";
import { AbortRollout } from "../commands/abort-rollout.command";
import { StartRollout } from "../commands/start-rollout.command";
import { rolloutStreams } from "../domain/events";
import { GetRollout } from "../queries/get-rollout.query";
import { ListRollouts } from "../queries/list-rollouts.query";
import { PlanRollout, type RolloutRequest } from "../queries/plan-rollout.query";
import { feedEventOf, planView, rolloutView, statusView } from "./views";

const newRollout = z.strictObject({
  command: commandSchema,
  group: z.string().min(1).max(255),
  lb: z.string().min(1).max(255).optional(),
  selector: selectorSchema.optional(),
  quorum: shareSchema.optional(),
  concurrency: z.int().min(1).max(1000).default(1),
  min_healthy: shareSchema.default({ count: 1 }),
  max_failures: z.int().min(1).default(1),
  grace: secondsSchema(0, DAY_SECONDS).default(5),
  patience: secondsSchema(0.1, DAY_SECONDS).default(120),
  voting_timeout: timeoutSchema,
  node_timeout: timeoutSchema,
  ...jobOptions.omit({ capture_output: true }).shape,
});

export type NewRolloutBody = z.input<typeof newRollout>;
type NewRollout = z.output<typeof newRollout>;

@Controller(`${ORG_API}/rollouts`)
export class RolloutsController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly feeds: Feeds,
    private readonly tail: LogTail,
  ) {}

  @Route("POST", "", {
    needs: "runner",
    status: 201,
    summary: "Run a command on a group's nodes, each while it is drained",
  })
  async start(@Who() caller: Caller, @JsonBody(newRollout) body: NewRollout) {
    const { user, dir, env, file, voting_timeout: votingTimeout, node_timeout: runTimeout } = body;
    const inputs = {
      user,
      dir,
      env,
      file,
      votingTimeout,
      runTimeout,
      capture: "if_possible",
    } as const;
    return { id: await this.commands.execute(new StartRollout(caller, requestOf(body), inputs)) };
  }

  @Route("POST", "plan", { needs: "runner", summary: "Say what a rollout would do" })
  async plan(@Who() caller: Caller, @JsonBody(newRollout) body: NewRollout) {
    return planView(await this.queries.execute(new PlanRollout(caller, requestOf(body))));
  }

  @Route("GET", "", { needs: "reader", summary: "List the rollouts, the newest first" })
  async list(@Who() { org }: Caller, @QueryString(pageQuery) page: PageRequest) {
    return mapPage(await this.queries.execute(new ListRollouts(org, page)), rolloutView);
  }

  @Route("GET", ":id", { needs: "reader", summary: "Show a rollout and each of its nodes" })
  async show(@Who() { org }: Caller, @Param("id") id: string) {
    return statusView(await this.queries.execute(new GetRollout(org, id)));
  }

  @Route("PUT", ":id/abort", { needs: "runner", summary: "Abort a rollout and its commands" })
  async abort(@Who() caller: Caller, @Param("id") id: string) {
    await this.commands.execute(new AbortRollout(caller, id));
    return this.show(caller, id);
  }

  @Route("GET", ":id/feed", {
    needs: "reader",
    summary: "Follow a rollout from its start to its end",
  })
  async feed(@Who() caller: Caller, @Param("id") id: string, @Res() reply: FastifyReply) {
    await this.queries.execute(new GetRollout(caller.org, id));
    const stream = rolloutStreams.stream(scoped(caller.org, id));
    await this.feeds.serve(
      reply,
      caller,
      streamFeed(this.tail, stream, (event) =>
        rolloutStreams.has(event) ? feedEventOf(event) : undefined,
      ),
    );
  }
}

function requestOf(body: NewRollout): RolloutRequest {
  const { command, selector, quorum, concurrency, grace, patience } = body;
  const limits = { minHealthy: body.min_healthy, maxFailures: body.max_failures };
  return {
    command,
    group: { name: body.group, lb: body.lb },
    selector,
    quorum,
    concurrency,
    grace,
    patience,
    ...limits,
  };
}
