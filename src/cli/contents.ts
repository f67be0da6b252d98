import type { Command } from "commander";

/** One file of commands. It is loaded only when one of them is wanted. */
export interface Chapter {
  /** What each of its top-level commands does. */
  readonly summaries: Readonly<Record<string, string>>;
  load(): Promise<(program: Command) => void>;
}

export interface Part {
  readonly heading: string;
  /** Its commands call a server as a user. */
  readonly needsProfile?: boolean;
  readonly chapters: readonly Chapter[];
}

/** Every command, in the order of `muster --help`. */
export const CONTENTS: readonly Part[] = [
  {
    heading: "Use the fleet:",
    needsProfile: true,
    chapters: [
      {
        summaries: {
          run: "run a command on nodes and show its output",
          job: "start, inspect, abort and delete jobs",
        },
        load: async () => (await import("./job-commands")).addJobCommands,
      },
      {
        summaries: { rollout: "inspect and abort what `run --drain` has started" },
        load: async () => (await import("./rollout-commands")).addRolloutCommands,
      },
      {
        summaries: { workflow: "run graphs of tasks" },
        load: async () => (await import("./workflow-commands")).addWorkflowCommands,
      },
      {
        summaries: {
          shell: "open a terminal on a node, in a kernel that ends with it",
          forward: "reach a kernel's service through a port on this machine",
          kernel: "start kernels, run code in them and attach to them",
        },
        load: async () => (await import("./kernel-commands")).addKernelCommands,
      },
      {
        summaries: {
          accounting: "export workflows' accounting records as CSV or JSON, or sum them up",
        },
        load: async () => (await import("./accounting-commands")).addAccountingCommands,
      },
      {
        summaries: { lb: "steer load balancers' traffic by the nodes' load" },
        load: async () => (await import("./lb-commands")).addLbCommands,
      },
      {
        summaries: {
          vm: "create, list and delete Azure VMs",
          scaleset: "create, steer and delete Azure scale sets",
        },
        load: async () => (await import("./cloud-commands")).addCloudCommands,
      },
      {
        summaries: { pool: "Azure scale sets that grow and shrink with the work" },
        load: async () => (await import("./pool-commands")).addPoolCommands,
      },
      {
        summaries: { node: "list, inspect, label, drain and remove nodes" },
        load: async () => (await import("./node-commands")).addNodeCommands,
      },
      {
        summaries: { history: "show who did what, the oldest first" },
        load: async () => (await import("./history-command")).addHistoryCommand,
      },
      {
        summaries: { ui: "print a link that signs a browser in to the dashboard, once" },
        load: async () => (await import("./ui-command")).addUiCommand,
      },
    ],
  },
  {
    heading: "Administer it:",
    needsProfile: true,
    chapters: [
      {
        summaries: {
          user: "add, change and revoke users",
          token: "issue and revoke tokens for nodes and users",
          org: "create and list organisations",
        },
        load: async () => (await import("./access-commands")).addAccessCommands,
      },
      {
        summaries: {
          import: "import Chef clients, users and nodes from knife's JSON files or directories",
        },
        load: async () => (await import("./import-command")).addImportCommand,
      },
      {
        summaries: { projections: "list and rebuild the read models" },
        load: async () => (await import("./projection-commands")).addProjectionCommands,
      },
    ],
  },
  {
    heading: "Run Muster itself:",
    chapters: [
      {
        summaries: {
          dev: "run a server and some agents on this machine",
          server: "run the server",
          agent: "run a node's agent",
          doctor: "say why an agent with these options cannot join",
        },
        load: async () => (await import("./service-commands")).addServiceCommands,
      },
      {
        summaries: {
          backup: "write the log, the payloads and the server's keys to a file, while it runs",
          restore: "fill empty stores and a data directory from a backup",
        },
        load: async () => (await import("./backup-commands")).addBackupCommands,
      },
    ],
  },
  {
    heading: "On a member of a balancer's group:",
    chapters: [
      {
        summaries: { sasp: "speak SASP as a member, to any workload manager; needs no profile" },
        load: async () => (await import("./sasp-commands")).addSaspCommands,
      },
    ],
  },
  {
    heading: "For your shell:",
    chapters: [
      {
        summaries: {
          completion: "print the script that completes commands and options in a shell",
        },
        load: async () => (await import("./completion")).addCompletionCommands,
      },
    ],
  },
];
