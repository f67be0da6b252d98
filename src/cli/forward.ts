import { once } from "node:events";
import net, { type AddressInfo } from "node:net";
import { openLink } from "../client/sockets";
import { hostAndPort } from "../config/ports";
import { Link } from "../core/link";
import { messageOf } from "../core/refusal";
import { splice } from "../core/splice";
import type { KernelView } from "../kernels/gateways/views";
import { END_OF_INPUT } from "../wire/kernel-protocol";
import { route } from "../wire/paths";
import { Session } from "./session";
import { printable } from "./terminal";

export interface ForwardFlags {
  readonly port: number;
  readonly bind: string;
  readonly servicePort?: number;
  readonly stdio?: boolean;
}

/** Each local connection gets a tunnel of its own. */
export async function forward(
  session: Session,
  name: string,
  app: string,
  flags: ForwardFlags,
): Promise<void> {
  const kernel = await session.call<KernelView>("GET", route`/kernels/${name}`);
  const service = kernel.services?.find((it) => it.name === app && it.protocol !== "pty");
  if (kernel.status !== "RUNNING") throw new Error(`Kernel ${kernel.name} is ${kernel.status}.`);
  if (!service) {
    const names = kernel.services?.map((it) => it.name).join(", ") || "none";
    throw new Error(
      `The image ${kernel.image} declares no service ${app}. Its services: ${names}.`,
    );
  }
  const path = route`/stream/kernel/${kernel.id}/${service.protocol === "http" ? "httpproxy" : "tcpproxy"}`;
  const open = (): Promise<Link> =>
    openLink(session.api, path, { query: { app, port: flags.servicePort } });
  if (flags.stdio) return overStdio(await open());

  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    socket.on("error", () => undefined);
    open()
      .then(async (link) => {
        await splice(socket, link, "client");
        mustHaveEndedWell(link);
      })
      .catch((error: unknown) => {
        console.error(`muster: ${printable(messageOf(error))}`);
        socket.destroy();
      });
  });
  await once(server.listen(flags.port, flags.bind), "listening");
  const address = hostAndPort(flags.bind, (server.address() as AddressInfo).port);
  console.log(
    `${app} of ${kernel.name} is at ${service.protocol === "http" ? `http://${address}/` : address}`,
  );
}

async function overStdio(link: Link): Promise<void> {
  const { stdin, stdout } = process;
  void (async () => {
    for await (const bytes of stdin as AsyncIterable<Buffer>) await link.send(bytes);
    await link.send(END_OF_INPUT);
  })().catch(() => undefined);
  for await (const bytes of link) if (!stdout.write(bytes)) await once(stdout, "drain");
  stdin.destroy();
  mustHaveEndedWell(link);
}

function mustHaveEndedWell(link: Link): void {
  if (!link.endedWell)
    throw new Error(`The tunnel broke: ${link.closing?.reason || "the connection was lost"}.`);
}
