import type { KernelView } from "../kernels/gateways/views";
import { route } from "../wire/paths";
import type { KernelFlags } from "./kernel-commands";
import { Session } from "./session";
import { EXIT_INTERRUPTED } from "./start-job";

/** Asks for a kernel and waits for it. Ctrl-C meanwhile takes the request back. */
export async function startKernel(
  session: Session,
  image: string,
  flags: KernelFlags,
): Promise<KernelView> {
  const { name, on: selector, slots, memory, env, batch: command, wait = true } = flags;
  const body = { image, name, selector, slots, memory, env, command };
  let kernel = await session.call<KernelView>("POST", "/kernels", { body });
  if (!wait) return kernel;

  const path = route`/kernels/${kernel.id}`;
  const cancel = (): void =>
    void session.call("DELETE", path).finally(() => process.exit(EXIT_INTERRUPTED));
  process.once("SIGINT", cancel);
  try {
    for (let said = ""; /^(PENDING|PREPARING|PULLING|BUILDING)$/.test(kernel.status);) {
      kernel = await session.call<KernelView>("GET", path, { query: { wait: 2 } });
      if (kernel.status === said) continue;
      said = kernel.status;
      if (said === "PENDING") console.error("Waiting for a node with a free slot.");
      if (said === "PULLING") console.error(`Node ${kernel.node} is pulling the image.`);
    }
  } finally {
    process.off("SIGINT", cancel);
  }
  if (kernel.status === "RUNNING" || kernel.exit_code !== undefined) return kernel;
  throw new Error(`The kernel did not start: ${kernel.error ?? kernel.reason}`);
}
