import { Controller, Param } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { pageQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type Page } from "../../core/page";
import { ListHosts } from "../../fleet/queries/list-hosts.query";
import { onOrOff, secondsSchema } from "../../wire/schemas";
import { compareText } from "../../wire/text";
import { StartKernel } from "../commands/start-kernel.command";
import { StopKernel } from "../commands/stop-kernel.command";
import { AwaitKernel } from "../queries/await-kernel.query";
import { GetKernel } from "../queries/get-kernel.query";
import { ListKernels } from "../queries/list-kernels.query";
import { newKernel } from "./requests";
import { type ImageView, kernelView } from "./views";

const listQuery = pageQuery.extend({ ended: onOrOff.default(false) });
const waitQuery = z.object({ wait: secondsSchema(0, 30).default(0) });
const stopQuery = z.object({ forced: onOrOff.default(false) });

/** What Backend.AI's routes have no room for. Streams and files go through those. */
@Controller(ORG_API)
export class KernelsController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("POST", "kernels", { needs: "runner", status: 201, summary: "Ask for a kernel" })
  async start(@Who() caller: Caller, @JsonBody(newKernel) body: z.output<typeof newKernel>) {
    return kernelView(await this.commands.execute(new StartKernel(caller, body)));
  }

  @Route("GET", "kernels", {
    needs: "reader",
    summary: "List one's kernels; an administrator gets everyone's",
  })
  async list(
    @Who() caller: Caller,
    @QueryString(listQuery) { ended, ...page }: z.output<typeof listQuery>,
  ) {
    return mapPage(
      await this.queries.execute(new ListKernels(caller, { ended }, page)),
      kernelView,
    );
  }

  @Route("GET", "kernels/:id", {
    needs: "reader",
    summary: "Show a kernel, or wait for it to start",
  })
  async show(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(waitQuery) { wait }: z.output<typeof waitQuery>,
  ) {
    const found = await this.queries.execute(new GetKernel(caller, id, { ended: true }));
    return kernelView(
      await this.queries.execute(
        new AwaitKernel(caller, found, "started", AbortSignal.timeout(Math.ceil(wait * 1000))),
      ),
    );
  }

  @Route("DELETE", "kernels/:id", { needs: "runner", summary: "Stop a kernel" })
  async stop(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(stopQuery) { forced }: z.output<typeof stopQuery>,
  ) {
    const found = await this.queries.execute(new GetKernel(caller, id, { ended: true }));
    return kernelView(await this.commands.execute(new StopKernel(caller, found, forced)));
  }

  @Route("GET", "images", { needs: "reader", summary: "List the images that nodes offer" })
  async images(@Who() { org }: Caller): Promise<Page<ImageView>> {
    const counts = new Map<string, number>();
    for (const { facts } of await this.queries.execute(new ListHosts(org, "kernels"))) {
      for (const { name } of facts.images ?? []) counts.set(name, (counts.get(name) ?? 0) + 1);
    }
    return {
      items: [...counts]
        .map(([name, nodes]) => ({ name, nodes }))
        .sort((a, b) => compareText(a.name, b.name)),
    };
  }
}
