import { useRef } from "preact/hooks";
import type { WeightsEvent } from "../../src/balancing/domain/events";
import type { GroupView, MemberView } from "../../src/balancing/gateways/views";
import { route } from "../../src/wire/paths";
import { get, list, may, me, send } from "../data/api";
import { useChanges } from "../data/feed";
import { to } from "../data/place";
import { useResource, useTicks } from "../data/resource";
import { StepChart } from "../parts/charts";
import { Action } from "../parts/controls";
import { Card, Empty, Loaded, NodeLink, Notice, Page } from "../parts/layout";
import { Meter, Status } from "../parts/status";
import { Table } from "../parts/table";

const CHANGES = { category: "balancer,weights" };
/** As many as there are kinds of line that can be told apart. */
const MOST_SERIES = 8;
const [LONGEST_MS, SHORTEST_MS] = [3_600_000, 60_000];

export function Balancing() {
  const groups = useResource("", () => list<GroupView>("lb/groups"), useChanges(CHANGES));
  return (
    <Page title="Balancing">
      <Card title="Groups">
        <Loaded of={groups}>
          {({ items }) => (
            <Table
              rows={items}
              keyOf={({ lb, name }) => `${lb}/${name}`}
              empty={
                <Empty command="muster lb group create web --on 'role:web' --port 8080">
                  There is no group. A group's weights tell a balancer where to send traffic.
                </Empty>
              }
              columns={{
                Group: ({ lb, name }) => <a href={to(["balancing", lb, name])}>{name}</a>,
                Serving: ({ serving, member_count: count }) => (
                  <Meter share={serving / (count || 1)} text={`${serving} of ${count}`} />
                ),
                Members: ({ selector, managed }) =>
                  selector ? <code>{selector}</code> : managed ? "named" : "registered over SASP",
                Balancer: ({ lb, balancer }) =>
                  balancer ? `${lb} (${balancer.connected ? "connected" : "away"})` : lb,
              }}
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}

type Weighing = WeightsEvent & { time: string; position: string };

/** At first the latest of the last two days, and from then on only what is new. */
async function weighingsAfter(last: Weighing | undefined, lb: string, group: string) {
  const day = (ago: number): string =>
    new Date(Date.now() - ago * 86_400_000).toISOString().slice(0, 10);
  const found: Weighing[] = [];
  for (const ago of [0, 1]) {
    const query = {
      stream: `weights-${me.value?.org}/${lb}/${day(ago)}`,
      since: last?.time,
      order: "newest",
    };
    found.push(...(await list<Weighing>("history", query, 300)).items);
  }
  return found
    .filter((it) => it.data.group === group && it.position > (last?.position ?? ""))
    .reverse();
}

function Weights({
  group: { lb, name, members = [] },
  revision,
}: {
  group: GroupView;
  revision: number;
}) {
  useTicks(2000);
  const { current: events } = useRef<Weighing[]>([]);
  useResource(
    "",
    async () => events.push(...(await weighingsAfter(events.at(-1), lb, name))),
    revision,
  );
  const series = members.slice(0, MOST_SERIES).map(({ member, node }) => ({
    name: node ?? member,
    points: events.flatMap(({ time, data: { weights } }) =>
      weights
        .filter((it) => it.member === member)
        .map(({ weight }) => [Date.parse(time), weight] as const),
    ),
  }));
  const now = Date.now();
  const from = Math.max(
    now - LONGEST_MS,
    Math.min(now - SHORTEST_MS, Date.parse(events[0]?.time ?? "") || now),
  );
  return (
    <Card
      title="Weights over time"
      actions={
        members.length > MOST_SERIES && <span class="note">The first {MOST_SERIES} members</span>
      }
    >
      <StepChart title="Each member's weight" series={series} from={from} to={now} />
    </Card>
  );
}

const stateOf = ({ basis, weight, contact }: MemberView): string =>
  basis === "quiesced" ? "drained" : !contact ? "down" : weight > 0 ? "serving" : "held";

export function Group({ lb, name }: { lb: string; name: string }) {
  const path = route`lb/groups/${name}`;
  const revision = useChanges(CHANGES);
  const group = useResource("", () => get<GroupView>(path, { lb }), revision);
  const largest = Math.max(1, ...(group.data?.members ?? []).map(({ weight }) => weight));
  const steer = ({ member, node, drained_by, quiesced }: MemberView) => {
    const word = drained_by || quiesced ? "Resume" : "Drain";
    return (
      <Action
        label={`${word} ${node ?? member}`}
        run={() =>
          send("POST", `${path}/${word.toLowerCase()}`, {
            query: { lb },
            body: { members: [member] },
          })
        }
      >
        {word}
      </Action>
    );
  };
  return (
    <Page
      title={name}
      parent={["Balancing", "balancing"]}
      beside={
        group.data && (
          <span class="note">
            {group.data.serving} of {group.data.member_count} serving
          </span>
        )
      }
    >
      <Loaded of={group}>
        {(it) => (
          <>
            <Notice tone="warn">
              {it.left_out?.[0] &&
                `Left out, for want of an address of their own: ${it.left_out.slice(0, 20).join(", ")}.`}
            </Notice>
            <Weights group={it} revision={revision} />
            <Card title="Members">
              <Table
                rows={it.members ?? []}
                keyOf={({ member }) => member}
                empty={<Empty>The group has no member.</Empty>}
                columns={{
                  Member: ({ member }) => <code>{member}</code>,
                  Node: ({ node }) => <NodeLink name={node} />,
                  Status: (member) => <Status of={stateOf(member)} />,
                  Weight: ({ weight }) => <Meter share={weight / largest} text={String(weight)} />,
                  Why: ({ reason }) =>
                    reason.replace(/user:[^/]*\//g, "").replace(/(rollout \w{8})\w+/g, "$1"),
                  ...(may("admin") && { Change: steer }),
                }}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
