import { Param, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { JsonBody, QueryString, Route, Who } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { onOrOff } from "../../wire/schemas";
import { CallKernel } from "../commands/call-kernel.command";
import { StartKernel } from "../commands/start-kernel.command";
import { StopKernel } from "../commands/stop-kernel.command";
import { isFinal } from "../domain/events";
import { Problem } from "../domain/problem";
import { KernelPayloads } from "../kernel-payloads";
import { AwaitKernel } from "../queries/await-kernel.query";
import { GetKernel } from "../queries/get-kernel.query";
import { AS_RUNNER, BackendAi } from "./dialect";
import { PolledRuns } from "./polled-runs";
import { creation, kernelRequest, ofOwner, type OfOwner, runBody, type RunBody } from "./requests";
import { endView, infoView } from "./views";

const destruction = ofOwner.extend({ forced: onOrOff.default(false) });
const completion = z.object({ code: z.string() });

/** Backend.AI calls a kernel's life a session. */
@BackendAi("kernel")
export class SessionsController {
  constructor(
    private readonly polled: PolledRuns,
    private readonly payloads: KernelPayloads,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("POST", ["", "create"], {
    ...AS_RUNNER,
    status: 201,
    summary: "Create a session, or find it again",
  })
  async create(
    @Who() caller: Caller,
    @JsonBody(creation) body: z.output<typeof creation>,
    @Res() reply: FastifyReply,
  ) {
    if (body.owner_access_key !== undefined && body.owner_access_key !== caller.accessKey) {
      throw new Refusal("forbidden", "A session is always its creator's own.");
    }
    const request = kernelRequest(body);
    let created = true;
    const asked = await this.commands
      .execute(new StartKernel(caller, request))
      .catch(async (error: unknown) => {
        if (!(
          error instanceof Problem &&
          error.slug === "kernel-already-exists" &&
          body.reuseIfExists
        ))
          throw error;
        const existing = await this.queries.execute(new GetKernel(caller, body.clientSessionToken));
        if (existing.image !== request.image) throw error;
        created = false;
        return existing;
      });
    const doc = body.enqueueOnly
      ? asked
      : await this.queries.execute(
          new AwaitKernel(caller, asked, "started", patience(reply, body.maxWaitSeconds)),
        );
    const settled = doc.state === "RUNNING" || doc.state === "TERMINATING" || isFinal(doc.state);
    const status =
      created && body.enqueueOnly ? "PENDING" : settled || body.enqueueOnly ? doc.state : "TIMEOUT";
    const servicePorts = status === "RUNNING" ? doc.services : [];
    const answer = { kernelId: doc.name, status, created, servicePorts, msg: doc.error };
    await reply
      .status(created ? 201 : 200)
      .send(created ? answer : { ...answer, service_ports: servicePorts });
  }

  @Route("GET", ":id", { needs: "reader", hmac: true, summary: "Show a session" })
  async info(@Who() caller: Caller, @Param("id") id: string, @QueryString(ofOwner) query: OfOwner) {
    return infoView(await this.find(caller, id, query), Date.now());
  }

  @Route("DELETE", ":id", { ...AS_RUNNER, summary: "Destroy a session" })
  async destroy(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(destruction) query: z.output<typeof destruction>,
  ) {
    const doc = await this.find(caller, id, query);
    if (!query.forced && (doc.state === "PREPARING" || doc.state === "PULLING")) {
      throw new Refusal(
        "forbidden",
        `The session is ${doc.state}. Wait for it, or have an administrator force it.`,
      );
    }
    return {
      stats: endView(await this.commands.execute(new StopKernel(caller, doc, query.forced))),
    };
  }

  @Route("PATCH", ":id", { ...AS_RUNNER, status: 204, summary: "Restart a session" })
  async restart(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(ofOwner) query: OfOwner,
  ) {
    await this.commands.execute(
      new CallKernel(caller, await this.find(caller, id, query), "restart", null),
    );
  }

  @Route("POST", ":id", { ...AS_RUNNER, summary: "Run code, and poll for its output" })
  async execute(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(ofOwner) query: OfOwner,
    @JsonBody(runBody) body: RunBody,
  ) {
    if (body.mode === "complete") return this.complete(caller, id, query, body);
    const doc = await this.queries.execute(
      new GetKernel(caller, id, {
        accessKey: query.owner_access_key,
        ended: this.polled.knows(caller, body.runId),
      }),
    );
    return { result: await this.polled.step(caller, doc, body) };
  }

  @Route("POST", ":id/interrupt", {
    ...AS_RUNNER,
    status: 204,
    summary: "Interrupt the run that is under way",
  })
  async interrupt(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(ofOwner) query: OfOwner,
  ) {
    await this.commands.execute(
      new CallKernel(caller, await this.find(caller, id, query), "interrupt", null),
    );
  }

  @Route("POST", ":id/complete", {
    ...AS_RUNNER,
    summary: "Complete the name at the end of some code",
  })
  async complete(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(ofOwner) query: OfOwner,
    @JsonBody(completion) { code }: z.output<typeof completion>,
  ) {
    const doc = await this.find(caller, id, query);
    const completions = await this.commands.execute(
      new CallKernel(caller, doc, "complete", { code }),
    );
    return { result: { status: "finished", completions } };
  }

  @Route("GET", ":id/logs", {
    ...AS_RUNNER,
    summary: "Get the end of a session's log, even after its end",
  })
  async logs(@Who() caller: Caller, @Param("id") id: string, @QueryString(ofOwner) query: OfOwner) {
    const doc = await this.queries.execute(
      new GetKernel(caller, id, { accessKey: query.owner_access_key, ended: true }),
    );
    const logs =
      doc.state === "RUNNING"
        ? this.commands.execute(new CallKernel(caller, doc, "logs", null))
        : this.payloads.log(doc);
    return { result: { logs: await logs } };
  }

  private find(
    caller: Caller,
    id: string,
    { owner_access_key: accessKey }: OfOwner,
  ): Promise<KernelDoc> {
    return this.queries.execute(new GetKernel(caller, id, { accessKey }));
  }
}

/** Aborts when the client has gone, or after `seconds` unless that is 0. */
function patience({ raw }: FastifyReply, seconds: number): AbortSignal {
  const over = new AbortController();
  const timer = seconds > 0 ? setTimeout(() => over.abort(), seconds * 1000) : undefined;
  raw.on("close", () => {
    clearTimeout(timer);
    over.abort();
  });
  return over.signal;
}
