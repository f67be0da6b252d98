import { Controller, Param, Req, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { scoped, unscoped } from "../../core/events";
import { streamedBody } from "../../core/http/body";
import { pathParameter, sendFile } from "../../core/http/files";
import { pageQuery } from "../../core/http/paging";
import { ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { StoreFile } from "../../storage/commands/store-file.command";
import { areaOf } from "../../storage/domain/events";
import { ListFiles } from "../../storage/queries/list-files.query";
import { ReadFile } from "../../storage/queries/read-file.query";
import { EXECUTABLE_HEADER } from "../../wire/paths";
import { mayStage } from "../domain/run-spec";
import { Runs } from "../reactors/runs.reactor";

const listQuery = pageQuery.extend({ directory: z.string() });

/** A node reaches its task's owner's files, but only those that the task names, and only while it runs. */
@Controller(`${ORG_API}/nodes/:name/runs/:run`)
export class StagingController {
  constructor(
    private readonly settings: Settings,
    private readonly runs: Runs,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "listing", { needs: "own node", summary: "List a directory that is a run's input" })
  list(
    @Who() caller: Caller,
    @Param("run") run: string,
    @QueryString(listQuery) query: z.output<typeof listQuery>,
  ) {
    const directory = pathParameter(query.directory);
    return this.queries.execute(
      new ListFiles(this.admit(caller, run, "in", `${directory}/`).area, directory, query),
    );
  }

  @Route("GET", "files/*", { needs: "own node", summary: "Get a run's input" })
  async get(
    @Who() caller: Caller,
    @Param("run") run: string,
    @Param("*") given: string,
    @Res() reply: FastifyReply,
  ) {
    const path = pathParameter(given);
    await sendFile(
      reply,
      await this.queries.execute(new ReadFile(this.admit(caller, run, "in", path).area, path)),
    );
  }

  @Route("PUT", "files/*", {
    needs: "own node",
    status: 204,
    streamed: true,
    summary: "Store a run's output",
  })
  put(
    @Who() caller: Caller,
    @Param("run") run: string,
    @Param("*") given: string,
    @Req() request: FastifyRequest,
  ) {
    const path = pathParameter(given);
    const admit = () => this.admit(caller, run, "out", path);
    const { area, workflow } = admit();
    const { file_limit: limit } = this.settings.storage;
    async function* content(): AsyncGenerator<Buffer> {
      yield* streamedBody(request, limit);
      // An attempt that was given up meanwhile must not overwrite its successor's output.
      admit();
    }
    const details = { path, workflow, executable: request.headers[EXECUTABLE_HEADER] === "true" };
    return this.commands.execute(
      new StoreFile({ actor: caller.actor, correlationId: workflow }, area, details, content()),
    );
  }

  private admit(
    { org, name }: Caller,
    id: string,
    direction: "in" | "out",
    path: string,
  ): { area: string; workflow: string } {
    const run = this.runs.find(scoped(org, name), id);
    if (!run?.spec || run.over || !mayStage(run.spec, direction, path)) {
      throw new Refusal(
        "forbidden",
        "Permission denied: this node has no such run, or the run no such file.",
      );
    }
    return { area: areaOf({ org, ...run.active.account }), workflow: unscoped(run.active.id).name };
  }
}
