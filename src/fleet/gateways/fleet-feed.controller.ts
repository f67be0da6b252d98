import { Controller, Res } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import { pause } from "../../core/bell";
import type { Caller } from "../../core/caller";
import { Feeds } from "../../core/http/feeds";
import { ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { selectorSchema } from "../../wire/schemas";
import { ListNodes } from "../queries/list-nodes.query";
import { type FleetFeedEvent, nodeRow } from "./views";

const feedQuery = z.object({ selector: selectorSchema.optional() });

const LOOK_MS = 1000;

@Controller(ORG_API)
export class FleetFeedController {
  constructor(
    private readonly feeds: Feeds,
    private readonly queries: QueryBus,
  ) {}

  /** Load is not in the log, so this feed has no ids: each connection starts with the whole fleet. */
  @Route("GET", "fleet/feed", { needs: "reader", summary: "Follow the nodes' status and load" })
  async feed(
    @Who() caller: Caller,
    @QueryString(feedQuery) { selector }: z.output<typeof feedQuery>,
    @Res() reply: FastifyReply,
  ) {
    const { queries } = this;
    await this.feeds.serve(reply, caller, async function* (_, signal): AsyncGenerator<
      FleetFeedEvent[]
    > {
      for (let told: Map<string, string> | undefined; !signal.aborted;) {
        const began = performance.now();
        const { items } = await queries.execute(
          new ListNodes(caller.org, { limit: Infinity }, selector),
        );
        const now = new Map<string, string>();
        const changed = items
          .map(nodeRow)
          .filter(
            (row) => now.set(row.name, JSON.stringify(row)).get(row.name) !== told?.get(row.name),
          );
        const removed = [...(told?.keys() ?? [])].filter((name) => !now.has(name));
        const tookMs = performance.now() - began;
        if (!told || changed.length + removed.length > 0)
          yield [{ event: "nodes", data: { whole: !told, changed, removed } }];
        told = now;
        // However large the fleet, one reader gets a fiftieth of the server's time.
        await pause(Math.max(LOOK_MS, 50 * tookMs), signal);
      }
    });
  }
}
