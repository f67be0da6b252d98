import type { GroupView } from "../../src/balancing/gateways/views";
import type { NodeView } from "../../src/fleet/gateways/views";
import type { JobNodeView, JobView } from "../../src/jobs/gateways/views";
import { route } from "../../src/wire/paths";
import { byName } from "../../src/wire/words";
import { get, list, send } from "../data/api";
import { go, type Place, to } from "../data/place";
import { type Resource, useResource, useSettled } from "../data/resource";
import { Field, Form, useAction, useFields } from "../parts/controls";
import { counted } from "../parts/format";
import { Card, Empty, Loaded, NodeLink, Notice, Page } from "../parts/layout";
import { Status } from "../parts/status";
import { Table } from "../parts/table";

interface Target {
  readonly name: string;
  readonly status: string;
}

async function targetsOf(selector: string, earlier: JobView | undefined): Promise<Target[]> {
  if (!earlier) return (await list<NodeView>("nodes", { selector }, 100_000)).items;
  const { items } = await list<JobNodeView>(route`jobs/${earlier.id}/nodes`, {}, 100_000);
  return items
    .filter(({ status }) => status !== "succeeded")
    .map(({ node, status }) => ({ name: node, status }));
}

function Preview({ targets }: { targets: Resource<Target[]> }) {
  return (
    <Card
      title={targets.data ? `It will run on ${counted(targets.data.length, "node")}` : "Its nodes"}
    >
      <Loaded of={targets}>
        {(nodes) => (
          <Table
            rows={nodes.toSorted((a, b) => byName(a.name, b.name))}
            keyOf={({ name }) => name}
            empty={<Empty>No node matches.</Empty>}
            columns={{
              Node: ({ name }) => <NodeLink name={name} />,
              Status: ({ status }) => <Status of={status} />,
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}

type FieldName = "command" | "on" | "concurrency" | "quorum" | "timeout" | "user" | "dir" | "drain";

async function startJob(
  values: Partial<Record<FieldName, string>>,
  selector: string,
  groups: readonly GroupView[],
  earlier?: JobView,
): Promise<void> {
  const { command, user, dir, quorum = 1, timeout, concurrency, drain } = values;
  if (concurrency !== undefined && !/^\d+$/.test(concurrency.trim()))
    throw new Error("At once must be a whole number.");
  const shared = { command, user, dir, quorum, concurrency: concurrency && Number(concurrency) };
  const group = groups.find(({ lb, name }) => `${lb}/${name}` === drain);
  const body = group
    ? { ...shared, selector, node_timeout: timeout, group: group.name, lb: group.lb }
    : { ...shared, run_timeout: timeout, ...(earlier ? { from_job: earlier.id } : { selector }) };
  const kind = group ? "rollouts" : "jobs";
  go(to([kind, (await send<{ id: string }>("POST", kind, { body })).id]));
}

function JobForm({ on, earlier }: { on?: string; earlier?: JobView }) {
  const [values, bind] = useFields<FieldName>({
    on,
    command: earlier?.command,
    concurrency: earlier?.concurrency?.toString(),
    user: earlier?.user,
    dir: earlier?.dir,
  });
  const typed = values.on?.trim() || "*";
  const selector = useSettled(typed);
  const targets = useResource(selector, () => targetsOf(selector, earlier));
  const groups = useResource("", () => list<GroupView>("lb/groups")).data?.items ?? [];
  const count = selector === typed ? (targets.data?.length ?? 0) : 0;

  const [busy, start] = useAction(() => startJob(values, selector, groups, earlier));
  return (
    <div class="columns">
      <Form class="card" submit={() => count > 0 && start()}>
        <Notice tone="warn">
          {(earlier?.env_names || earlier?.file_specified) &&
            "That job's variables and file are not repeated. To give them, use muster run --from-job."}
        </Notice>
        <Field
          label="Command"
          required
          placeholder="uptime"
          hint="A node runs it only if its own configuration allows that."
          {...bind("command")}
        />
        {!earlier && (
          <Field
            label="Nodes"
            placeholder="*"
            hint="Names, globs or a search, such as role:web AND NOT zone:b"
            {...bind("on")}
          />
        )}
        <div class="row">
          <Field
            label="At once"
            placeholder={values.drain ? "1" : "all"}
            {...bind("concurrency")}
          />
          <Field label="Quorum" placeholder="1" {...bind("quorum")} />
          <Field label="Time limit" placeholder="1h" {...bind("timeout")} />
        </div>
        <div class="row">
          <Field label="Account" placeholder="the agent's" {...bind("user")} />
          <Field label="Directory" placeholder="/" {...bind("dir")} />
        </div>
        {!earlier && groups.length > 0 && (
          <Field
            label="Drain first"
            hint="Takes each node out of this group while it runs the command."
            options={[
              ["", "No group"],
              ...groups.map(({ lb, name }) => [`${lb}/${name}`, name] as const),
            ]}
            {...bind("drain")}
          />
        )}
        <button class="primary" disabled={count === 0} aria-busy={busy}>
          Run on {counted(count, "node")}
        </button>
      </Form>
      <Preview targets={targets} />
    </div>
  );
}

export function NewJob({ query: { on, from } }: Pick<Place, "query">) {
  const earlier = useResource(`${from}`, async () =>
    from ? get<JobView>(route`jobs/${from}`) : null,
  );
  return (
    <Page title={from ? "Rerun the failed nodes" : "Run a command"} parent={["Jobs", "jobs"]}>
      <Loaded of={earlier}>{(job) => <JobForm on={on} earlier={job ?? undefined} />}</Loaded>
    </Page>
  );
}
