import { type Command, Option } from "commander";
import type { KernelView } from "../kernels/gateways/views";
import { route } from "../wire/paths";
import { assignments, count, jsonOption, type JsonOption } from "./arguments";
import type { ForwardFlags } from "./forward";
import { Session } from "./session";
import { startKernel } from "./start-kernel";
import { forStream, printJson, printList } from "./terminal";

export interface KernelFlags extends JsonOption {
  readonly name?: string;
  readonly on?: string;
  readonly slots?: number;
  readonly memory?: string;
  readonly env?: Record<string, string>;
  readonly batch?: string;
  readonly wait?: boolean;
}

export interface CodeFlags {
  readonly code?: string;
  readonly exec?: string;
}

export function addKernelCommands(program: Command): void {
  program
    .command("shell <node>")
    .option("--image <image>", "the kernel's image", "shell")
    .action(async (node: string, { image }: { image: string }) => {
      const { openShell } = await import("./kernel-terminal");
      process.exitCode = await openShell(Session.of(program), node, image);
    });

  program
    .command("forward <kernel> <service>")
    .option("--port <port>", "the local port (default: any)", count, 0)
    .option(
      "--bind <address>",
      "where to listen; anyone who reaches it reaches the service",
      "127.0.0.1",
    )
    .option("--service-port <port>", "which of the service's ports (default: its first)", count)
    .option("--stdio", "carry one connection on standard input and output, as ssh's ProxyCommand")
    .action(async (kernel: string, service: string, flags: ForwardFlags) => {
      const { forward } = await import("./forward");
      await forward(Session.of(program), kernel, service, flags);
    });

  const kernel = program.command("kernel");
  addLifeCommands(program, kernel);
  addUseCommands(program, kernel);
}

function addLifeCommands(program: Command, kernel: Command): void {
  kernel
    .command("start [image]")
    .description("start a kernel (by default of the image shell) and print its name")
    .option("--name <name>", "its name (default: a random one)")
    .option("--on <selector>", "the nodes on which it may be placed")
    .option("--slots <n>", "how many slots it takes; in a container, that many CPUs", count)
    .option("--memory <size>", "a container's memory, such as 2g")
    .option("--env <name=value>", "set a variable; may be repeated", assignments)
    .option("--batch <command>", "run this, and end with it")
    .option("--no-wait", "do not wait for it to start")
    .addOption(jsonOption())
    .action(async (image: string | undefined, flags: KernelFlags) => {
      const started = await startKernel(Session.of(program), image ?? "shell", flags);
      if (flags.json) printJson(started);
      else console.log(started.name);
    });

  kernel
    .command("list")
    .description("list your kernels; an administrator gets everyone's")
    .option("--all", "those that have ended too")
    .addOption(jsonOption())
    .action(async ({ all, json }: JsonOption & { all?: boolean }) => {
      printList(await Session.of(program).all<KernelView>("/kernels", { ended: all }), json, {
        NAME: ({ name }) => name,
        OWNER: ({ owner }) => owner,
        IMAGE: ({ image }) => image,
        NODE: ({ node }) => node,
        STATUS: ({ status, reason }) => (reason ? `${status} (${reason})` : status),
        "CPU SECONDS": ({ usage }) => usage && (usage.cpu_ms / 1000).toFixed(1),
        "MEMORY MiB": ({ usage }) => usage && Math.round(usage.memory / 2 ** 20),
        SERVICES: ({ services }) => services?.map(({ name }) => name).join() || undefined,
        ID: ({ id }) => id,
      });
    });

  kernel
    .command("stop <kernels...>")
    .description("stop kernels and delete their working directories")
    .option("--force", "as an administrator: do not wait for the node")
    .action(async (names: string[], { force: forced }: { force?: boolean }) => {
      const session = Session.of(program);
      for (const name of names)
        await session.call("DELETE", route`/kernels/${name}`, { query: { forced } });
    });
}

function addUseCommands(program: Command, kernel: Command): void {
  kernel
    .command("run <kernel> [file]")
    .description("run code from a file or from standard input, with live output; state is kept")
    .option("-c, --code <code>", "the code itself")
    .addOption(
      new Option("--exec <command>", "a shell command, whatever the image").conflicts("code"),
    )
    .action(async (name: string, file: string | undefined, flags: CodeFlags) => {
      const { runCode } = await import("./kernel-run");
      process.exitCode = await runCode(Session.of(program), name, file, flags);
    });

  kernel
    .command("attach <kernel>")
    .description("attach to a kernel's terminal; Ctrl-] detaches")
    .option("--service <name>", "a terminal that the image declares")
    .action(async (name: string, { service }: { service?: string }) => {
      const { attach } = await import("./kernel-terminal");
      process.exitCode = (await attach(Session.of(program), name, { service })) ?? 0;
    });

  kernel
    .command("logs <kernel>")
    .description("print the end of what its batch command and its services have printed")
    .action(async (name: string) => {
      const { api } = Session.of(program);
      const { result } = await api.json<{ result: { logs: string } }>(
        "GET",
        route`/kernel/${name}/logs`,
      );
      process.stdout.write(forStream(process.stdout, Buffer.from(result.logs)));
    });
}
