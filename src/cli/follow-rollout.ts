import { ApiError, RESTART_PATIENCE_MS } from "../client/api-client";
import { followFeed } from "../client/follow-feed";
import { backOff } from "../core/back-off";
import { pause } from "../core/bell";
import { messageOf } from "../core/refusal";
import type { NewRolloutBody } from "../rollouts/gateways/rollouts.controller";
import type { PlanView, RolloutFeedEvent, StatusView, StepView } from "../rollouts/gateways/views";
import { route } from "../wire/paths";
import { counted } from "../wire/words";
import { type Display, watchJob } from "./follow-job";
import { LinePrinter, OutputCollector, type OutputSink } from "./job-output";
import type { RolloutFlags } from "./rollout-commands";
import { Session } from "./session";
import { commandOf, nodeTimeoutOf, untilEnded } from "./start-job";
import { nameList, printable, printFields, printJson, printList } from "./terminal";

const HOLDUP_LOOK_MS = 1000;

const SAYINGS: Partial<Record<StepView["status"], string>> = {
  draining: "draining",
  running: "drained; running the command",
  checking: "waiting for it to be healthy",
  resuming: "healthy",
};

export async function runRollout(
  session: Session,
  words: string[],
  flags: RolloutFlags,
): Promise<number> {
  const body: NewRolloutBody = {
    ...commandOf(words, flags),
    group: flags.drain ?? "",
    lb: flags.lb,
    selector: flags.on,
    quorum: flags.quorum,
    node_timeout: nodeTimeoutOf(flags) ?? flags.timeout,
    min_healthy: flags.minHealthy,
    max_failures: flags.maxFailures,
    grace: flags.grace,
    patience: flags.patience,
  };
  if (!flags.dryRun) {
    const started = session
      .call<{ id: string }>("POST", "/rollouts", { body })
      .then(({ id }) => id);
    return untilEnded(session, "rollout", started, (id) => followRollout(session, id, flags));
  }
  const plan = await session.call<PlanView>("POST", "/rollouts/plan", { body });
  if (flags.json) printJson(plan);
  else printPlan(plan, body.command);
  return 0;
}

function printPlan(plan: PlanView, command: string): void {
  printFields({
    Command: command,
    Group: `${plan.group}: ${plan.serving} serving, and never fewer than ${plan.min_healthy}`,
    "At once": `up to ${counted(plan.concurrency, "node")}`,
    Balancers: plan.balancers.join(", ") || "none is listening, so only the grace is waited for",
    Grace: `${plan.grace} s`,
    "Stops after": counted(plan.max_failures, "failure"),
  });
  console.log();
  printList(plan.nodes, false, {
    NODE: ({ node }) => node,
    MEMBERS: ({ members }) => members.join(" "),
    NOTE: (it) =>
      [
        it.drained_by ? `stays drained by ${it.drained_by}` : !it.serving && "not serving now",
        !it.probed && "not probed, so healthy as soon as its node is up",
      ]
        .filter(Boolean)
        .join("; ") || undefined,
  });
}

/** Shows a rollout until it ends. Resolves with whether it succeeded on every node. */
export async function followRollout(
  session: Session,
  id: string,
  display: Display,
): Promise<boolean> {
  const ended = new AbortController();
  if (!display.json) void tellHoldups(session, id, ended.signal);
  return showSteps(session, id, display).finally(() => ended.abort());
}

/** A wait is not an event, so it is asked for. Each is told once, when it has lasted for two looks. */
async function tellHoldups(session: Session, id: string, signal: AbortSignal): Promise<void> {
  let looks = new Map<string, number>();
  while (await pause(HOLDUP_LOOK_MS, signal).then(() => !signal.aborted)) {
    const found = await session
      .call<StatusView>("GET", route`/rollouts/${id}`, { signal })
      .catch(() => undefined);
    const lines = [
      ...(found?.waiting_for ? [`Waiting for ${found.waiting_for}`] : []),
      ...(found?.nodes ?? []).flatMap(({ node, waiting_for: what }) =>
        what ? `[${node}] waiting for ${what}` : [],
      ),
    ];
    looks = new Map(lines.map((line) => [line, (looks.get(line) ?? 0) + 1]));
    for (const [line, count] of looks) if (count === 2) console.error(printable(line));
  }
}

async function showSteps(session: Session, id: string, display: Display): Promise<boolean> {
  const collector = display.json || display.group ? new OutputCollector() : undefined;
  const steps = new Map<string, Partial<StepView>>();
  const outputs = new Map<string, Promise<void>>();
  const feed = followFeed<RolloutFeedEvent>(
    session.api,
    session.base + route`/rollouts/${id}/feed`,
    {
      patienceMs: RESTART_PATIENCE_MS,
      lost: (error) =>
        console.error(`${messageOf(error)} Rollout ${id} goes on; waiting for the server.`),
    },
  );
  for await (const events of feed) {
    for (const { event, data } of events) {
      if (event === "plan")
        for (const node of data.nodes) steps.set(node, { node, status: "waiting" });
      if (event === "end") return conclude(id, data, [...steps.values()], collector, display);
      if (event !== "node") continue;
      const { node, job } = data;
      steps.set(node, { ...data, job: job ?? steps.get(node)?.job });
      await outputs.get(node);
      if (!display.json)
        console.error(`[${node}] ${printable(SAYINGS[data.status] ?? sayingOf(data))}`);
      if (job) outputs.set(node, showOutput(session, id, job, collector ?? new LinePrinter()));
    }
  }
  throw new Error("The rollout's feed ended early.");
}

/** The job's id is told just before the job exists, and it never does if the rollout is aborted. */
async function showOutput(
  session: Session,
  rollout: string,
  job: string,
  sink: OutputSink,
): Promise<void> {
  for (let tries = 0, due = true; ; tries++) {
    try {
      return void (await watchJob(session, job, sink));
    } catch (error) {
      if (!due || !(error instanceof ApiError && error.status === 404)) return;
    }
    await pause(backOff(tries, 200, 2000));
    const found = await session
      .call<StatusView>("GET", route`/rollouts/${rollout}`)
      .catch(() => undefined);
    due = found?.nodes.some((it) => it.job === job && it.status === "running") ?? true;
  }
}

function sayingOf({ status = "waiting", reason, drained_by: by }: Partial<StepView>): string {
  const state =
    status === "succeeded" && !by ? "succeeded, and serving again" : status.replace("_", " ");
  return [state, reason && `: ${reason}`, by && `; left drained by ${by}`].filter(Boolean).join("");
}

function conclude(
  id: string,
  { status, reason }: { status: string; reason?: string },
  steps: Partial<StepView>[],
  collector: OutputCollector | undefined,
  { json }: Display,
): boolean {
  const nodes = steps.map((it) => ({
    ...it,
    status: it.status === "waiting" ? "not_started" : it.status,
  }));
  const succeeded = nodes.filter((it) => it.status === "succeeded").length;
  const ok = succeeded === nodes.length;
  if (json) {
    printJson({
      id,
      status,
      reason,
      ok,
      nodes: nodes.map((it) => ({ ...it, ...collector?.jsonOf(it.node ?? "") })),
    });
    return ok;
  }
  collector?.printGroups();
  const drained = nodes.filter((it) => it.drained_by).map(({ node = "" }) => node);
  if (drained.length > 0)
    console.error(
      `Left drained: ${nameList(drained)}. \`muster lb weights\` says by whom; \`lb resume\` or \`node resume\` puts one back.`,
    );
  const ending = status === "complete" ? "" : ` ${status}, because ${printable(reason ?? "")}`;
  console.error(`Rollout ${id}${ending}: ${succeeded} of ${nodes.length} succeeded.`);
  return ok;
}
