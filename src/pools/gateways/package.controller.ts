import fs from "node:fs";
import { Controller, Res } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { CheckEnrolmentToken } from "../../access/queries/check-enrolment-token.query";
import { API, Route } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { parseEnrolmentToken } from "../../wire/tokens";
import { AgentPackage } from "../agent-package";

@Controller(API)
export class PackageController {
  constructor(
    private readonly agentPackage: AgentPackage,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "agent.tgz", {
    needs: "anyone",
    summary: "Get the agent, with an enrolment token as the bearer",
  })
  async download(@Res() reply: FastifyReply) {
    const token = parseEnrolmentToken(
      reply.request.headers.authorization?.replace(/^Bearer /i, "") ?? "",
    );
    if (!token)
      throw new Refusal(
        "unauthenticated",
        "Authorization must be `Bearer` and an enrolment token.",
      );
    await this.queries.execute(new CheckEnrolmentToken(token));
    const file = await this.agentPackage.file();
    const { size } = await fs.promises.stat(file);
    await reply
      .type("application/gzip")
      .header("content-length", size)
      .send(fs.createReadStream(file));
  }
}
