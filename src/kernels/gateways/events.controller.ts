import { Res } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import { mayChange } from "../../core/account";
import type { Caller } from "../../core/caller";
import type { Recorded } from "../../core/events";
import { type FeedEvent, Feeds } from "../../core/http/feeds";
import { QueryString, Route, Who } from "../../core/http/route";
import { FollowHistory } from "../../history/queries/follow-history.query";
import { type KernelEvent, type KernelIdentity, kernelStreams } from "../domain/events";
import { ResolveOwner } from "../queries/resolve-owner.query";
import { BackendAi } from "./dialect";

const filter = z.string().max(255).optional();
const eventsQuery = z.object({
  kernelId: filter,
  sessionId: filter,
  group: filter,
  groupName: filter,
  ownerAccessKey: filter,
  owner_access_key: filter,
});

/** The five that the specification has. */
const NAMES: Partial<Record<KernelEvent["type"], string>> = {
  KernelPlaced: "preparing",
  KernelPulling: "pulling",
  KernelCreating: "creating",
  KernelStarted: "started",
  KernelEnded: "terminated",
};

@BackendAi("stream/kernel")
export class EventsController {
  constructor(
    private readonly feeds: Feeds,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "_/events", { needs: "reader", hmac: true, summary: "Follow kernels' lives" })
  async events(
    @Who() caller: Caller,
    @QueryString(eventsQuery) query: z.output<typeof eventsQuery>,
    @Res() reply: FastifyReply,
  ) {
    const given = (...spellings: (string | undefined)[]): string | undefined =>
      spellings.find((it) => it !== undefined && it !== "*");
    const [name, group] = [
      given(query.kernelId, query.sessionId),
      given(query.group, query.groupName),
    ];
    const owner = await this.queries.execute(
      new ResolveOwner(caller, given(query.ownerAccessKey, query.owner_access_key)),
    );
    const wanted = (kernel: KernelIdentity): boolean =>
      (name === undefined || name === kernel.name || name === kernel.id) &&
      (group ?? kernel.group) === kernel.group &&
      (owner?.name ?? kernel.account.name) === kernel.account.name &&
      mayChange(caller, kernel.account);

    const after = reply.request.headers["last-event-id"]?.toString() || undefined;
    const following = await this.queries.execute(
      new FollowHistory(caller, { org: caller.org, category: [kernelStreams.name] }, after),
    );
    await this.feeds.serve(reply, caller, async function* (_, signal) {
      for await (const events of following.events(signal)) {
        yield events.flatMap((event) =>
          kernelStreams.has(event) && wanted(event.data.kernel)
            ? told(event, query.sessionId !== undefined)
            : [],
        );
      }
    });
  }
}

/** @param shipped The request came as Backend.AI's own client makes it, which knows other names. */
function told(event: Recorded<KernelEvent>, shipped: boolean): FeedEvent[] {
  const { kernel } = event.data;
  const names = shipped ? shippedNames(event) : [NAMES[event.type] ?? []].flat();
  const data = {
    sessionId: kernel.name,
    ownerAccessKey: kernel.accessKey ?? null,
    reason: "reason" in event.data ? event.data.reason : null,
    ...(event.type === "KernelEnded" && { result: event.data.result }),
  };
  return names.map((name, at) => ({
    event: `kernel${shipped ? "_" : "-"}${name}`,
    id: at === names.length - 1 ? event.position : undefined,
    data,
  }));
}

function shippedNames({ type, data }: KernelEvent): string[] {
  if (type === "KernelRequested") return ["enqueued"];
  if (type === "KernelStopping") return ["terminating"];
  if (type !== "KernelEnded") return [NAMES[type] ?? []].flat();
  if (data.state === "CANCELLED") return ["cancelled"];
  return [...(data.result === "UNDEFINED" ? [] : [data.result.toLowerCase()]), "terminated"];
}
