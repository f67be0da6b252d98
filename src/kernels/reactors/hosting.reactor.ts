import { CommandBus, EventsHandler, type IEventHandler, QueryBus } from "@nestjs/cqrs";
import { type KernelDoc, keyOfKernel } from "../../../projections/kernels";
import { principalStreams } from "../../access/domain/events";
import { FindPrincipal } from "../../access/queries/find-principal.query";
import { mayRun } from "../../core/account";
import { type Recorded, scoped, unscoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { Committed } from "../../core/log-tail";
import { HoldSlots } from "../../fleet/commands/hold-slots.command";
import { ReleaseSlots } from "../../fleet/commands/release-slots.command";
import { SendToNode } from "../../fleet/commands/send-to-node.command";
import { NodeReported, nodeStreams } from "../../fleet/domain/events";
import { ResolveTargets } from "../../fleet/queries/resolve-targets.query";
import type { KernelReport } from "../../wire/kernel-protocol";
import { compareText } from "../../wire/text";
import { ChangeKernel } from "../commands/change-kernel.command";
import { type KernelEvent, kernelStreams } from "../domain/events";
import type { KernelChange } from "../domain/kernel";
import { KernelPayloads } from "../kernel-payloads";
import { keyOf, LiveKernels, nodeOf } from "../live-kernels";
import { holderOf, Placer } from "./placer.reactor";

/** Keeps each node's kernels in step with the log, by comparing the log with its heartbeats. */
@EventsHandler(Committed, NodeReported)
export class Hosting implements IEventHandler<Committed | NodeReported> {
  /** The keys of each node's kernels. */
  private readonly byNode = new Map<string, Set<string>>();

  constructor(
    private readonly live: LiveKernels,
    private readonly placer: Placer,
    private readonly payloads: KernelPayloads,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** @param doubtfulBefore What was asked for before this may have gone further than the log says. */
  async start(doubtfulBefore = ""): Promise<void> {
    const docs = [...this.live.docs.values()].sort((a, b) =>
      compareText(a.createdPosition, b.createdPosition),
    );
    await this.payloads.keepInputsOf(this.live.docs);
    for (const doc of docs) {
      if (doc.node !== undefined) this.track(doc);
      const begun = doc.state === "RUNNING" || doc.state === "TERMINATING";
      if (doc.createdAt < doubtfulBefore && !begun)
        this.change(doc, { type: "Stop", reason: "log-restored", forced: true });
      else await this.review(doc);
    }
  }

  handle(news: Committed | NodeReported): void {
    if (news instanceof NodeReported) return this.heard(news);
    for (const event of news.events) {
      if (kernelStreams.has(event)) this.follow(event);
      else if (nodeStreams.has(event) && event.type === "NodeDown") {
        for (const doc of this.on(nodeStreams.idOf(event))) this.lose(doc);
      } else if (
        principalStreams.has(event) &&
        /^(PrincipalRevoked|PermissionsChanged)$/.test(event.type)
      ) {
        const { org, name } = unscoped(principalStreams.idOf(event));
        for (const doc of this.live.in(org).filter(({ account }) => account.name === name)) {
          void this.lifetime.run("review a kernel", () => this.review(doc));
        }
      }
    }
  }

  private follow(event: Recorded<KernelEvent>): void {
    const key = keyOfKernel(event);
    const doc = this.live.docs.get(key);
    if (event.type === "KernelEnded") this.forget(key, event.data.node);
    if (!doc) return;
    if (event.type === "KernelRequested")
      void this.lifetime.run("place a kernel", () => this.review(doc));
    if (event.type === "KernelStarted") this.live.samplesOf(doc).activeAt = performance.now();
    if (event.type === "KernelStopping") this.destroy(doc);
    if (event.type === "KernelPlaced") {
      this.track(doc);
      void this.lifetime.run("review a kernel", () => this.review(doc));
      this.create(doc);
    }
    this.live.changed.ring();
  }

  /** A kernel lives only while its node is up, and its owner may run things there. */
  private async review(doc: KernelDoc): Promise<void> {
    const { org, account, node } = doc;
    const owner = await this.queries.execute(new FindPrincipal(org, account.name));
    const revoke = (): void => this.change(doc, { type: "Stop", reason: "access-revoked" });
    if (!mayRun(owner, account)) return revoke();
    if (node === undefined) return this.placer.add(doc, owner.runOn);
    const [target] = await this.queries.execute(new ResolveTargets(owner, { names: [node] }));
    if (!target?.alive) this.lose(doc);
    else if (!target.permitted) revoke();
  }

  private heard({ node, report, from }: NodeReported): void {
    if (report.kind === "kernel") return this.reported(node, report);
    if (report.kind !== "status" || (!this.byNode.has(node) && !report.kernels?.length)) return;
    for (const status of report.kernels ?? []) this.reported(node, status);
    const present = new Set(report.kernels?.map(({ kernel }) => kernel));
    for (const doc of this.on(node)) {
      const samples = this.live.samplesOf(doc);
      if (doc.process !== report.process) this.lose(doc);
      else if (present.has(doc.id)) {
        samples.missed = 0;
        if (doc.state === "TERMINATING") this.destroy(doc);
      } else if (from.reconnected || ++samples.missed >= 2) {
        // The agent keeps a kernel until it has a receipt, so this process of it never had this one.
        samples.missed = 0;
        if (doc.state === "PREPARING") this.create(doc);
        else this.lose(doc);
      }
    }
  }

  private reported(
    node: string,
    { kernel, phase, stats, ending }: Omit<KernelReport, "kind">,
  ): void {
    const doc = this.live.docs.get(scoped(unscoped(node).org, kernel));
    if (!doc || nodeOf(doc) !== node) {
      return void this.commands.execute(
        new SendToNode(node, { kind: "kernel", kernel, act: "forget" }),
      );
    }
    if (stats) this.live.samplesOf(doc).stats = stats;
    if (doc.state !== "RUNNING" && doc.state !== "TERMINATING")
      this.change(doc, { type: "Reach", phase });
    if (!ending) return;
    const { log = "", ...outcome } = ending;
    void this.lifetime.run("record a kernel's end", async () => {
      await this.payloads.putLog(doc, Buffer.from(log, "base64"));
      await this.commands.execute(
        new ChangeKernel(doc, { type: "End", outcome: { ...outcome, stats } }),
      );
    });
  }

  private create(doc: KernelDoc): void {
    void this.lifetime.run("create a kernel", async () => {
      const inputs = await this.payloads.inputs(keyOf(doc));
      if (this.live.docs.get(keyOf(doc))?.state !== "PREPARING") return;
      if (!inputs) {
        const outcome = { reason: "failed-to-start", error: "Its environment has been lost." };
        return this.change(doc, { type: "End", outcome });
      }
      const spec = { image: doc.image, slots: doc.slots, memory: doc.memory, ...inputs };
      await this.commands.execute(
        new SendToNode(nodeOf(doc), { kind: "kernel", kernel: doc.id, act: "create", spec }),
      );
    });
  }

  private track(doc: KernelDoc): void {
    const [key, node] = [keyOf(doc), nodeOf(doc)];
    this.placer.remove(key);
    this.byNode.set(node, (this.byNode.get(node) ?? new Set<string>()).add(key));
    void this.commands.execute(new HoldSlots(holderOf(key), node, doc.slots));
  }

  private forget(key: string, nodeName: string | undefined): void {
    const { org, name: kernel } = unscoped(key);
    this.placer.remove(key);
    this.live.ended(key);
    this.live.changed.ring();
    void this.commands.execute(new ReleaseSlots(holderOf(key)));
    void this.lifetime.run("delete a kernel's environment", () => this.payloads.dropInputs(key));
    if (nodeName === undefined) return;
    const node = scoped(org, nodeName);
    this.byNode.get(node)?.delete(key);
    if (this.byNode.get(node)?.size === 0) this.byNode.delete(node);
    void this.commands.execute(new SendToNode(node, { kind: "kernel", kernel, act: "forget" }));
  }

  private on(node: string): KernelDoc[] {
    return [...(this.byNode.get(node) ?? [])].flatMap((key) => this.live.docs.get(key) ?? []);
  }

  private lose(doc: KernelDoc): void {
    const { stats } = this.live.samplesOf(doc);
    this.change(doc, { type: "End", outcome: { reason: "agent-termination", stats } });
  }

  private change(doc: KernelDoc, change: KernelChange): void {
    void this.lifetime.run("record news of a kernel", () =>
      this.commands.execute(new ChangeKernel(doc, change)),
    );
  }

  private destroy(doc: KernelDoc): void {
    void this.commands.execute(
      new SendToNode(nodeOf(doc), { kind: "kernel", kernel: doc.id, act: "destroy" }),
    );
  }
}
