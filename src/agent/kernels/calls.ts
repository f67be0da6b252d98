import { CLOSE, Link, objectIn } from "../../core/link";
import { messageOf, Refusal } from "../../core/refusal";
import { splice } from "../../core/splice";
import type { Call, Calls } from "../../wire/kernel-protocol";
import { Kernel } from "./kernel";

/** A call's answer, and for a stream what goes on after it. */
interface Outcome {
  readonly answer?: Calls[keyof Calls][1];
  stream?(): Promise<void>;
}

/** Serves the one call that the server makes on a link. */
export async function serveCall(link: Link, kernel: Kernel | undefined): Promise<void> {
  // The server is authenticated, and has checked the call's form.
  const call = objectIn(await link.next()) as Call | undefined;
  try {
    if (!kernel || !call) throw new Refusal("conflict", "The node does not have this kernel.");
    kernel.meter.stats.queries++;
    const outcome = await perform(call, kernel, link);
    await link.sendJson({ answer: outcome.answer ?? null });
    await outcome.stream?.();
  } catch (error) {
    const refused = error instanceof Refusal ? error.kind : "failed";
    await link.sendJson({ refused, message: messageOf(error) });
  } finally {
    link.close();
  }
}

async function perform(call: Call, kernel: Kernel, link: Link): Promise<Outcome> {
  const { stats } = kernel.meter;
  const { executor, services } = await kernel.current();
  switch (call.call) {
    case "execute":
      return { stream: () => executor.execute(link, call.with).then(() => void kernel.sample()) };
    case "terminal": {
      const terminal = await kernel.terminal(call.with);
      return { stream: () => terminal.attach(link, call.with.from, () => stats.queries++) };
    }
    case "tunnel": {
      const socket = await services.connect(call.with.service, call.with.port);
      return {
        async stream() {
          if (!socket) return link.close(CLOSE.refused, "the service refused the connection");
          await splice(socket, link, "service");
          stats.net_rx += socket.bytesWritten;
          stats.net_tx += socket.bytesRead;
        },
      };
    }
    case "complete":
      return { answer: await executor.complete(call.with.code) };
    case "interrupt":
      executor.interrupt();
      return {};
    case "restart":
      await kernel.restart();
      return {};
    case "logs":
      return { answer: kernel.log.read().toString() };
    case "upload":
      await kernel.files.upload(call.with.path, Buffer.from(call.with.content, "base64"));
      return {};
    case "download":
      return { answer: (await kernel.files.download(call.with.path)).toString("base64") };
    case "list":
      return { answer: await kernel.files.list(call.with.path) };
    default:
      throw new Refusal("invalid", "This node's agent is too old for that call.");
  }
}
