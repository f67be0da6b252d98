import { Controller, Param, Req, Res } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Caller } from "../../core/caller";
import { optionalPageQuery, sendArray } from "../../core/http/paging";
import { isFromChef, PUSHY_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type PageRequest } from "../../core/page";
import { Refusal } from "../../core/refusal";
import { httpDate } from "../../wire/frames";
import { GetNodeState } from "../queries/get-node-state.query";
import { ListNodeStates, type NodeState } from "../queries/list-node-states.query";

/** Sections 6.5 and 6.6. */
@Controller(`${PUSHY_API}/node_states`)
export class NodeStatesController {
  constructor(private readonly queries: QueryBus) {}

  @Route("GET", "", { needs: "reader", summary: "List the nodes, up or down" })
  list(
    @Who() { org }: Caller,
    @QueryString(optionalPageQuery) wanted: Partial<PageRequest>,
    @Res() reply: FastifyReply,
  ) {
    const shipped = isFromChef(reply.request);
    return sendArray(reply, wanted, async (page) => {
      // Chef's server knows of a node only while it sends heartbeats.
      const query = new ListNodeStates(org, page, shipped ? "status:up" : undefined);
      return mapPage(await this.queries.execute(query), (state) => view(state, shipped));
    });
  }

  @Route("GET", ":name", { needs: "reader", summary: "Show whether a node is up" })
  async show(@Who() { org }: Caller, @Param("name") name: string, @Req() request: FastifyRequest) {
    const shipped = isFromChef(request);
    try {
      return view(await this.queries.execute(new GetNodeState(org, name)), shipped);
    } catch (error) {
      if (!(shipped && error instanceof Refusal && error.kind === "not_found")) throw error;
      return { node_name: name, status: "offline", availability: "unavailable" };
    }
  }
}

function view({ name, status, since, available }: NodeState, shipped: boolean) {
  return {
    node_name: name,
    status: shipped ? { up: "online", down: "offline" }[status] : status,
    availability: available ? "available" : "unavailable",
    updated_at: httpDate(since),
  };
}
