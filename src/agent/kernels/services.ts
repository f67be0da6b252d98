import { once } from "node:events";
import net, { type AddressInfo, type Socket } from "node:net";
import { pause } from "../../core/bell";
import { Refusal } from "../../core/refusal";
import { exitCodeOf, type Output } from "../supervisor";
import type { Image } from "./images";
import type { Sandbox } from "./sandbox";

const START_PATIENCE_MS = 10_000;
const POLL_MS = 25;
/** In a service's command, this stands for the port on which it is to listen. */
const PORT = "{port}";

interface Started {
  /** What it has in place of its first declared port. */
  readonly port: number;
  running: boolean;
}

/** One sandbox's network services. Each starts at its first connection, and again if it has exited. */
export class Services {
  private readonly started = new Map<string, Promise<Started>>();

  constructor(
    private readonly image: Image,
    private readonly sandbox: Sandbox,
    private readonly log: Output,
  ) {}

  /** Nothing, if the service has been started but refuses the connection. */
  async connect(name: string, wanted?: number): Promise<Socket | undefined> {
    const service = Object.hasOwn(this.image.services, name)
      ? this.image.services[name]
      : undefined;
    const [first] = service?.port ?? [];
    if (!service || first === undefined || !service.port.includes(wanted ?? first)) {
      throw new Refusal("not_found", `The image declares no service ${name} on that port.`);
    }
    const { command } = service;
    if (command === undefined) return this.sandbox.connect(wanted ?? first);
    const reach = ({ port }: Started) =>
      this.sandbox.connect((wanted ?? first) === first ? port : (wanted ?? port));

    const earlier = this.started.get(name);
    const known = await earlier?.catch(() => undefined);
    // Even after its exit, since it may have gone into the background.
    const socket = known && (await reach(known));
    if (socket || known?.running) return socket;
    const other = this.started.get(name);
    const starting = other && other !== earlier ? other : this.start(name, command, first);
    this.started.set(name, starting);
    return reach(await starting);
  }

  private async start(name: string, command: string, declared: number): Promise<Started> {
    const started = { port: await this.portFor(command, declared), running: true };
    const argv = ["sh", "-c", command.replaceAll(PORT, String(started.port))];
    const child = this.sandbox.spawn(argv, { output: this.log });
    let failure: string | undefined;
    void child.exited.then((exit) => {
      started.running = false;
      if (exit.exitCode !== 0) failure = `exited with ${exitCodeOf(exit)}`;
    });
    const deadline = performance.now() + START_PATIENCE_MS;
    while (!(await this.answers(started.port))) {
      if (performance.now() > deadline) {
        child.signal("KILL");
        failure = `did not open its port in ${START_PATIENCE_MS / 1000} s`;
      }
      if (failure)
        throw new Error(`The service ${name} ${failure}. The kernel's log has its output.`);
      await pause(POLL_MS);
    }
    return started;
  }

  private async portFor(command: string, declared: number): Promise<number> {
    if (!this.sandbox.sharesNetwork) return declared;
    if (command.includes(PORT)) return freePort();
    if (!(await this.answers(declared))) return declared;
    throw new Error(`Something else on the node has port ${declared}. Use ${PORT} in the command.`);
  }

  private async answers(port: number): Promise<boolean> {
    const socket = await this.sandbox.connect(port);
    socket?.destroy();
    return socket !== undefined;
  }
}

async function freePort(): Promise<number> {
  const server = net.createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}
