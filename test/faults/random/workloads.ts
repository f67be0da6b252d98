import fs from "node:fs";
import { tempDir } from "../../support/clean-up";
import { Kernel } from "../../support/kernels";
import { jobOf, Pilot, shell } from "../../support/pilot";
import { getWeights, LB, member, register, SaspPeer } from "../../support/sasp";
import { API, type Server } from "../../support/server";
import { until } from "../../support/until";

/** Each run leaves a new empty file here, which it can do even on a full disk. */
export class Witness {
  readonly dir = tempDir();
  /** In the environment of every process that the work starts. */
  readonly env = { FAULT_RUN: this.dir };

  sign = (name: string) => `mktemp "${this.dir}/${name}.XXXXXX" >/dev/null`;

  runsOf(name: string) {
    return fs.readdirSync(this.dir).filter((file) => file.startsWith(`${name}.`)).length;
  }

  processes() {
    const read = (pid, file) => fs.readFileSync(`/proc/${pid}/${file}`, "latin1");
    return fs.readdirSync("/proc").flatMap((pid) => {
      try {
        return read(pid, "environ").includes(`FAULT_RUN=${this.dir}\0`)
          ? `${pid} ${read(pid, "cmdline")}`
          : [];
      } catch {
        return [];
      }
    });
  }
}

/** `step` may fail at any point. Whatever it was told had succeeded, `check` holds the server to. */
export abstract class Workload {
  /** By the number of the step. */
  readonly acknowledged = new Map();
  steps = 0;

  constructor(
    protected readonly server: Server,
    protected readonly witness: Witness,
  ) {}

  abstract step(number: number): Promise<unknown>;
  abstract check(events): Promise<void>;

  /** What a user would do at the end. */
  async windUp() {}
}

const ofType = (events, wanted: string) => events.filter(({ type }) => type === wanted);

export class Jobs extends Workload {
  async step(number: number) {
    const { sign, env } = this.witness;
    const hangs = number % 5 === 0;
    const id = await this.server.startJob({
      command: `${sign(`job-${number}-$CHEF_PUSH_NODE_NAME`)}; echo before; sleep ${hangs ? 600 : 0.3}; echo ${number}`,
      selector: "*",
      quorum: 1,
      concurrency: 1 + (number % 3),
      voting_timeout: 5,
      node_timeout: hangs ? 1 : 60,
      env,
    });
    this.acknowledged.set(number, id);
    await this.server.ended(id);
  }

  async check(events) {
    expect(ofType(events, "JobEnded")).toHaveLength(ofType(events, "JobCreated").length);
    for (let number = 1; number <= this.steps; number++) {
      const id = this.acknowledged.get(number);
      const parts = id ? (await this.server.job(id)).nodes : {};
      for (const node of ["a", "b", "c"]) {
        const runs = this.witness.runsOf(`job-${number}-${node}`);
        const status = parts[node]?.status;
        const possible = { succeeded: [1], nacked: [0], unavailable: [0], was_ready: [0] }[
          status
        ] ?? [0, 1];
        if (!possible.includes(runs))
          throw new Error(`Job ${id} ran ${runs} times on ${node}, which is ${status}.`);
        if (status === "succeeded")
          expect(String(await this.server.output(id, node))).toBe(`before\n${number}\n`);
      }
    }
  }
}

export class Workflows extends Workload {
  private readonly pilot = new Pilot(this.server);

  async step(number: number) {
    const { sign, env: environment } = this.witness;
    // Each leaves something behind, which must be ended with it.
    const task = (id) => [
      id,
      shell(`${sign(`task-${number}-${id}`)}; sleep 600 & sleep 0.2`, { environment }),
    ];
    const graph = { first: ["left", "right"], left: ["last"], right: ["last"] };
    const id = await this.pilot.create(
      jobOf(Object.fromEntries(["first", "left", "right", "last"].map(task)), graph),
    );
    this.acknowledged.set(number, { id });
    await this.pilot.operate(id, "start");
    this.acknowledged.set(number, { id, started: true });
    await this.pilot.ended(id);
  }

  async check(events) {
    expect(ofType(events, "WorkflowEnded")).toHaveLength(ofType(events, "WorkflowStarted").length);
    for (const [number, { id, started }] of this.acknowledged) {
      const own = events.filter(({ stream }) => stream.endsWith(id));
      if (started) expect([id, ofType(own, "WorkflowEnded").length]).toEqual([id, 1]);
      for (const [task, { state }] of Object.entries(await this.pilot.tasks(id))) {
        const runs = this.witness.runsOf(`task-${number}-${task}`);
        // An excused attempt is one that the server says never ran.
        const recorded = ofType(own, "TaskEnded").filter(
          ({ data }) => data.task === task && !data.excused,
        ).length;
        if (runs > recorded || (state === "finished" && runs === 0))
          throw new Error(
            `Task ${task} of ${id} ran ${runs} times in ${recorded} attempts, and is ${state}.`,
          );
      }
    }
  }
}

export class Kernels extends Workload {
  async step(number: number) {
    await this.windUp();
    const { sign, env: environ } = this.witness;
    const options = { config: { environ }, maxWaitSeconds: 10 };
    const kernel = await Kernel.start(this.server, "shell", options);
    this.acknowledged.set(number, { kernel });
    const { status, stdout } = await kernel.run(
      `${sign(`kernel-${number}`)}; setsid sleep 600 & sleep 0.5; echo ran`,
    );
    this.acknowledged.set(number, { kernel, ran: status === "finished" && stdout.includes("ran") });
  }

  override async windUp() {
    for (const { id } of (await this.server.get(`${API}/kernels`)).items)
      await this.server.ok("DELETE", `${API}/kernels/${id}`);
  }

  async check(events) {
    expect(ofType(events, "KernelEnded")).toHaveLength(ofType(events, "KernelRequested").length);
    for (const [number, { kernel, ran }] of this.acknowledged) {
      expect((await kernel.view()).status).toMatch(/TERMINATED|CANCELLED|ERROR/i);
      expect(ran ? [1] : [0, 1]).toContain(this.witness.runsOf(`kernel-${number}`));
    }
  }
}

export class Balancer extends Workload {
  private peer: SaspPeer;

  async step(number: number) {
    const added = member(`10.0.${number >> 8}.${number & 255}`, 0);
    await this.connected().ok(register(LB, ["LB1", "farm", added]));
    this.acknowledged.set(number, added);
    await this.connected().ask(getWeights(["LB1", "farm"]));
  }

  async check() {
    const weights = await until(() => this.connected().ask(getWeights(["LB1", "farm"])));
    expect([...this.acknowledged.values()].filter((it) => !weights.includes(it))).toEqual([]);
  }

  private connected() {
    if (!this.peer || this.peer.closed) this.peer = new SaspPeer(this.server.endpoints.sasp);
    return this.peer;
  }
}

export class Files extends Workload {
  private readonly pilot = new Pilot(this.server);

  async step(number: number) {
    const content = `${number} `.repeat(1 + ((number * 7919) % 80_000));
    await this.pilot.store(`${number}`, content);
    this.acknowledged.set(number, content.length);
  }

  async check() {
    for (const [number, length] of this.acknowledged) {
      const content = await this.pilot.file(`${number}`);
      expect([content.length, content.replaceAll(`${number} `, "")]).toEqual([length, ""]);
    }
  }
}
