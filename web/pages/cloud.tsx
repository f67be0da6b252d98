import type { MachineView, OperationView } from "../../src/cloud/gateways/views";
import type { PoolView } from "../../src/pools/gateways/views";
import { route } from "../../src/wire/paths";
import { get, list, may, send } from "../data/api";
import { useChanges } from "../data/feed";
import { to } from "../data/place";
import { useResource, useTicks } from "../data/resource";
import { Action } from "../parts/controls";
import { counted, duration } from "../parts/format";
import { Card, Empty, Facts, Loaded, Notice, Page, Time } from "../parts/layout";
import { Progress, Status } from "../parts/status";
import { Table } from "../parts/table";

function Pool({ pool }: { pool: PoolView }) {
  const { name, instances, min, max } = pool;
  const counts: Record<string, number> = {};
  for (const { state } of instances) counts[state] = (counts[state] ?? 0) + 1;
  const retry = pool.status === "paused" && may("admin") && (
    <Action run={() => send("PATCH", route`pools/${name}`, { body: {} })}>Try again now</Action>
  );
  return (
    <Card
      title={`Pool ${name}`}
      actions={
        <>
          {retry}
          <Status of={pool.status} />
        </>
      }
    >
      <Notice tone="warn">{pool.problem}</Notice>
      <Progress counts={counts} total={Math.max(1, max, instances.length)} />
      <Facts
        of={{
          Nodes: (
            <a href={to([], { q: `pool:${name}` })}>{`${instances.length} (${min} to ${max})`}</a>
          ),
          "Slots each": pool.slots,
          "Waiting work": pool.wanted > 0 ? `would fill ${counted(pool.wanted, "node")}` : "none",
          "Idle time": duration(pool.idle * 1000),
          Story: <a href={to(["history"], { correlation_id: pool.id })}>In the history</a>,
        }}
      />
    </Card>
  );
}

const MACHINE = {
  Name: ({ name }: MachineView) => <b>{name}</b>,
  Region: ({ location }: MachineView) => location,
  Size: ({ size }: MachineView) => size,
  Address: ({ address }: MachineView) => address ?? "–",
  Created: (it: MachineView) => <Time of={it.created_at} />,
};

const OPERATION = {
  Operation: ({ action, kind, name }: OperationView) =>
    `${action === "remove" ? "shrink" : action === "scale" ? "resize" : action} ${kind} ${name}`,
  Status: ({ status }: OperationView) => <Status of={status} />,
  Asked: (it: OperationView) => <Time of={it.requested_at} />,
  Detail: ({ reason }: OperationView) => reason,
};

export function Cloud() {
  const revision = useChanges({ category: "cloud,pool" });
  const pools = useResource(
    "",
    () => get<{ items: PoolView[] }>("pools"),
    revision + useTicks(5000),
  ).data?.items;
  const cloud = useResource(
    "",
    () =>
      Promise.all([
        list<MachineView>("vms"),
        list<MachineView>("scale-sets"),
        list<OperationView>("cloud/operations", {}, 200),
      ]),
    revision,
  );
  const keyOf = ({ subscription, name }: MachineView): string => `${subscription}/${name}`;
  return (
    <Page title="Cloud">
      {pools?.map((pool) => (
        <Pool key={pool.id} pool={pool} />
      ))}
      {pools?.length === 0 && (
        <Card title="Pools">
          <Empty command="muster pool create --help">
            There is no pool. A pool adds Azure VMs while work waits, and removes them when it is
            done.
          </Empty>
        </Card>
      )}
      <Loaded of={cloud}>
        {([vms, sets, { items: operations }]) => (
          <>
            <Card title="Operations">
              <Table
                rows={[
                  ...operations.filter(({ status }) => status === "running"),
                  ...operations.filter(({ status }) => status !== "running").slice(0, 8),
                ]}
                keyOf={({ id }) => id}
                empty={<Empty>Nothing has been asked of Azure.</Empty>}
                columns={OPERATION}
              />
            </Card>
            <Card title="Virtual machines">
              <Table
                rows={vms.items}
                keyOf={keyOf}
                empty={<Empty command="muster vm create --help">Muster has made no VM.</Empty>}
                columns={MACHINE}
              />
            </Card>
            <Card title="Scale sets">
              <Table
                rows={sets.items}
                keyOf={keyOf}
                empty={<Empty>Muster has made no scale set.</Empty>}
                columns={{
                  ...MACHINE,
                  VMs: (it) => `${it.node_count}${it.stopped ? ", stopped" : ""}`,
                }}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
