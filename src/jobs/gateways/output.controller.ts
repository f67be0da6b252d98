import { Controller, Param, StreamableFile } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import { Readable } from "node:stream";
import type { Caller } from "../../core/caller";
import { ORG_API, PUSHY_API, Route, Who } from "../../core/http/route";
import { ReadOutput } from "../queries/read-output.query";

const PATHS = [ORG_API, PUSHY_API].map((base) => `${base}/jobs/:id/output/:node/:channel`);

@Controller()
export class OutputController {
  constructor(private readonly queries: QueryBus) {}

  @Route("GET", PATHS, { needs: "reader", summary: "Get one node's stdout or stderr, as bytes" })
  async output(
    @Who() { org }: Caller,
    @Param("id") id: string,
    @Param("node") node: string,
    @Param("channel") channel: string,
  ) {
    const bytes = await this.queries.execute(new ReadOutput(org, id, node, channel));
    return new StreamableFile(Readable.from(bytes, { objectMode: false }));
  }
}
