import { Controller, Param, Req, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { streamedBody } from "../../core/http/body";
import { pathParameter, sendFile } from "../../core/http/files";
import { pageQuery } from "../../core/http/paging";
import { API, QueryString, Route, Who } from "../../core/http/route";
import { EXECUTABLE_HEADER } from "../../wire/paths";
import { RemoveFile } from "../commands/remove-file.command";
import { StoreFile } from "../commands/store-file.command";
import { areaOf } from "../domain/events";
import { ListFiles } from "../queries/list-files.query";
import { ReadFile } from "../queries/read-file.query";

const listQuery = pageQuery.extend({
  directory: z.string().default(""),
  workflow: z
    .string()
    .regex(/^\w{1,64}$/)
    .optional(),
});

/** Each user's own files, which are the default source and destination of their tasks'. */
@Controller(`${API}/storage`)
export class StorageController {
  constructor(
    private readonly settings: Settings,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "", { needs: "reader", summary: "List one's files, at any depth" })
  list(@Who() caller: Caller, @QueryString(listQuery) query: z.output<typeof listQuery>) {
    return this.queries.execute(
      new ListFiles(areaOf(caller), pathParameter(query.directory), query, query.workflow),
    );
  }

  @Route("GET", "files/*", { needs: "reader", summary: "Get a file" })
  async get(@Who() caller: Caller, @Param("*") path: string, @Res() reply: FastifyReply) {
    await sendFile(
      reply,
      await this.queries.execute(new ReadFile(areaOf(caller), pathParameter(path))),
    );
  }

  @Route("PUT", "files/*", {
    needs: "runner",
    status: 204,
    streamed: true,
    summary: "Store a file",
  })
  put(@Who() caller: Caller, @Param("*") path: string, @Req() request: FastifyRequest) {
    const content = streamedBody(request, this.settings.storage.file_limit);
    const details = {
      path: pathParameter(path),
      executable: request.headers[EXECUTABLE_HEADER] === "true",
    };
    return this.commands.execute(new StoreFile(caller, areaOf(caller), details, content));
  }

  @Route("DELETE", "files/*", { needs: "runner", status: 204, summary: "Remove a file" })
  remove(@Who() caller: Caller, @Param("*") path: string) {
    return this.commands.execute(new RemoveFile(caller, areaOf(caller), pathParameter(path)));
  }
}
