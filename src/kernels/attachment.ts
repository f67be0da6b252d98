import type { KernelDoc } from "../../projections/kernels";
import { aborted } from "../core/bell";
import type { Caller } from "../core/caller";
import { CLOSE, Link } from "../core/link";
import type { KernelSamples } from "./live-kernels";

/** A client's stream into one kernel: the link to the node, for as long as both may have it. */
export class Attachment {
  /** Aborts at the end of the stream, of the client's rights or of the server's term. */
  readonly signal: AbortSignal;

  constructor(
    readonly caller: Caller,
    readonly doc: KernelDoc,
    readonly node: Link,
    readonly samples: KernelSamples,
    private readonly session: AbortController,
  ) {
    this.signal = session.signal;
    void aborted(session.signal).then(() => node.close());
    // A node that is lost closes nothing.
    const lost = (): void => node.hangUp({ code: CLOSE.gone, reason: "the kernel has ended" });
    if (samples.over.signal.aborted) lost();
    samples.over.signal.addEventListener("abort", lost, { signal: session.signal });
  }

  touch(): void {
    this.samples.activeAt = performance.now();
  }

  end(): void {
    this.session.abort();
  }

  /** Runs both directions. When either has delivered all that it had, the other side is closed. */
  async join(
    client: Link,
    fromClient: () => Promise<void>,
    fromNode: () => Promise<void>,
  ): Promise<void> {
    const { node } = this;
    void aborted(this.signal).then(() =>
      client.close(CLOSE.restarting, "authenticate and connect again"),
    );
    // With the node holding its input back, nothing else would notice that the client has died.
    void aborted(client.closed).then(
      () => client.closing?.code === CLOSE.broken && node.hangUp(client.closing),
    );
    const passClose = (): void => {
      const { code = CLOSE.broken, reason } = node.closing ?? {};
      const meant = [CLOSE.done, CLOSE.gone, CLOSE.failed, CLOSE.refused].some((it) => it === code);
      if (this.signal.aborted) return;
      if (meant) client.close(code, reason);
      else client.close(CLOSE.failed, "the connection to the node broke");
    };
    try {
      await Promise.all([fromClient().then(() => node.close()), fromNode().then(passClose)]);
    } finally {
      this.end();
    }
  }
}
