import { Res } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import { VERSION } from "../../config/version";
import type { Caller } from "../../core/caller";
import { JsonBody, Route, Who } from "../../core/http/route";
import { API_VERSION } from "../../wire/backendai-signature";
import { BackendAi } from "./dialect";

const graphqlBody = z.object({
  query: z.string().max(16_384),
  variables: z.record(z.string(), z.unknown()).nullish(),
});

/** What Backend.AI's clients ask before and beside their sessions. */
@BackendAi()
export class ManagerController {
  constructor(private readonly queries: QueryBus) {}

  @Route("GET", "", {
    needs: "anyone",
    summary: "Get the version of the kernel API; a browser is sent to the dashboard",
  })
  version(@Res() reply: FastifyReply) {
    if (reply.request.headers["sec-fetch-dest"] === "document") return reply.redirect("/ui/", 302);
    return reply.send({ version: API_VERSION, manager: VERSION });
  }

  @Route("GET", "manager/announcement", {
    needs: "anyone",
    summary: "Say that there is no announcement",
  })
  announcement() {
    return { enabled: false, message: "" };
  }

  @Route("POST", "admin/graphql", {
    needs: "reader",
    hmac: true,
    summary: "Ask about sessions and one's key in GraphQL",
  })
  async graphql(
    @Who() caller: Caller,
    @JsonBody(graphqlBody) { query, variables }: z.output<typeof graphqlBody>,
  ) {
    // It is large, and few servers are ever asked.
    const { answerQuery } = await import("./graphql");
    return answerQuery(this.queries, caller, query, variables ?? undefined);
  }
}
