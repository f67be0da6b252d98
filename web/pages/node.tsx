import type { NodeView } from "../../src/fleet/gateways/views";
import type { NodeJobView } from "../../src/jobs/gateways/views";
import { route } from "../../src/wire/paths";
import { spoken } from "../../src/wire/words";
import { get, list, may, send } from "../data/api";
import { useChanges } from "../data/feed";
import { to } from "../data/place";
import { useResource, useTicks } from "../data/resource";
import { Action } from "../parts/controls";
import { actorName, bytes, stamp } from "../parts/format";
import { Card, Empty, Facts, Labels, Loaded, Notice, Page, Time } from "../parts/layout";
import { Meter, Status } from "../parts/status";
import { Table } from "../parts/table";
import { Events } from "./events";

function NodeFacts({ node: { facts, load, ...node } }: { node: NodeView }) {
  return (
    <Facts
      of={{
        Since: `${stamp(node.since)} (${spoken(node.reason ?? "never heard from")})`,
        CPU: load && <Meter share={load.cpu} />,
        Memory: load && <Meter share={load.memory} />,
        Slots: facts?.slots && `${node.slots_in_use ?? 0} of ${facts.slots} in use`,
        Host: facts?.hostname,
        System:
          facts && [facts.platform, facts.platform_version, facts.arch].filter(Boolean).join(" "),
        Hardware: facts && `${facts.cpus} CPUs, ${bytes(facts.memory_mb * 2 ** 20)}`,
        Addresses: facts?.addresses.join(", "),
        Client: [node.dialect, facts?.agent_version].join(" ").trim(),
        Images: facts?.images?.map(({ name }) => name).join(", "),
        Enrolled: <Time of={node.enrolled_at} />,
        Labels: Object.keys(node.labels).length > 0 && <Labels of={node.labels} />,
      }}
    />
  );
}

function NodeActions({ node: { name, drain, facts } }: { node: NodeView }) {
  const change = drain ? "resume" : "drain";
  return (
    <>
      {may("admin") && (
        <Action run={() => send("POST", route`nodes/${name}/${change}`)}>
          {drain ? "Resume" : "Drain"}
        </Action>
      )}
      {may("runner") && facts?.images && (
        <a class="button" href={to(["kernels"], { on: name })}>
          Start a kernel
        </a>
      )}
      {may("runner") && (
        <a class="button primary" href={to(["jobs", "new"], { on: name })}>
          Run a command
        </a>
      )}
    </>
  );
}

export function Node({ name, at }: { name: string; at?: string }) {
  const [revision, ticks] = [useChanges({ node: name }), useTicks(2000)];
  const node = useResource(
    `${at}`,
    () => get<NodeView>(route`nodes/${name}`, { at }),
    at ? 0 : revision + ticks,
  );
  const jobs = useResource(
    `${at}`,
    () => list<NodeJobView>(route`nodes/${name}/jobs`, { at }, 10),
    revision,
  );
  const { data } = node;
  return (
    <Page
      title={name}
      parent={["Fleet", ""]}
      beside={data && <Status of={data.status} />}
      actions={data && !at && <NodeActions node={data} />}
    >
      <Notice tone="warn">
        {at && (
          <>
            As it stood at {stamp(at)}. <a href={to(["nodes", name])}>See it now</a>.
          </>
        )}
      </Notice>
      <Notice tone="warn">
        {data?.drain &&
          `Drained by ${actorName(data.drain.by)}: it gets no new traffic, tasks or kernels. ${data.drain.reason ?? ""}`}
      </Notice>
      <Notice>{data?.problem}</Notice>
      <Card title="Facts">
        <Loaded of={node}>{(it) => <NodeFacts node={it} />}</Loaded>
      </Card>
      <Card title="Latest jobs">
        <Table
          rows={jobs.data?.items ?? []}
          keyOf={({ job }) => job.id}
          empty={<Empty>It has been in no job.</Empty>}
          columns={{
            Command: ({ job }) => (
              <a class="code" href={to(["jobs", job.id], { node: name })}>
                {job.command}
              </a>
            ),
            Result: ({ status }) => <Status of={status} />,
            By: ({ job }) => job.owner,
            Started: ({ job }) => <Time of={job.created_at} />,
          }}
        />
      </Card>
      <Card title="History" actions={<a href={to(["history"], { node: name })}>All of it</a>}>
        <Events filter={{ node: name, until: at }} revision={revision} first={15} />
      </Card>
    </Page>
  );
}
