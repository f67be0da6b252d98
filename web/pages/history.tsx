import { useMemo } from "preact/hooks";
import type { NodeView } from "../../src/fleet/gateways/views";
import type { EventView } from "../../src/history/gateways/views";
import { byName } from "../../src/wire/words";
import { list, type Query, linkTo } from "../data/api";
import { useChanges } from "../data/feed";
import { type Place, setQuery } from "../data/place";
import { useResource, useSettled, useTicks } from "../data/resource";
import { Field } from "../parts/controls";
import { counted, stamp } from "../parts/format";
import { Card, Empty, Loaded, Page } from "../parts/layout";
import { CATEGORIES, Events, withoutWeights } from "./events";
import { NodeGrid } from "./node-grid";

const TEXTS = { type: "Event", actor: "By", node: "Node", correlation_id: "Correlation id" };

/** What a `datetime-local` input shows. */
const local = (time: number): string =>
  new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

function TimeControl({ at }: { at?: string }) {
  const { data } = useResource("", () => list<EventView>("history", {}, 1));
  const ticks = useTicks(5000);
  const now = useMemo(() => Date.now(), [ticks]);
  const [first, shown] = [
    Date.parse(data?.items[0]?.time ?? "") || now,
    Date.parse(at ?? "") || now,
  ];
  const set = (time: number): void =>
    setQuery({ at: time < now - 1000 ? new Date(time).toISOString() : undefined });
  return (
    <div class="time-control">
      <input
        type="range"
        aria-label="Time"
        aria-valuetext={stamp(shown)}
        min={first}
        max={now}
        step={Math.max(1, Math.floor((now - first) / 500))}
        value={shown}
        onInput={(event) => set(Number(event.currentTarget.value))}
      />
      <input
        type="datetime-local"
        aria-label="Exact time"
        step="1"
        value={local(shown)}
        onChange={(event) => set(Date.parse(event.currentTarget.value))}
      />
      <button disabled={!at} onClick={() => set(now)}>
        Now
      </button>
    </div>
  );
}

function FleetThen({ at, revision }: { at?: string; revision: number }) {
  const then = useResource(
    "",
    async () => {
      const { items } = await list<NodeView>("nodes", { at }, 100_000);
      const nodes = items.map(({ name, status, drain }) => ({
        name,
        status,
        drained: drain && (true as const),
      }));
      return { at, nodes: nodes.sort((a, b) => byName(a.name, b.name)) };
    },
    at ? Date.parse(at) : revision,
  );
  return (
    <Loaded of={then}>
      {({ nodes, at: time }) =>
        nodes.length === 0 ? (
          <Empty>No node had joined.</Empty>
        ) : (
          <>
            <p class="note">
              {time ? `At ${stamp(time)}` : "Now"},{" "}
              {nodes.filter(({ status }) => status === "up").length} of{" "}
              {counted(nodes.length, "node")} up.
            </p>
            <NodeGrid nodes={nodes} at={time} bare />
          </>
        )
      }
    </Loaded>
  );
}

export function History({ query }: Pick<Place, "query">) {
  const { at, type, actor, node, correlation_id, category, stream } = query;
  const filter = JSON.parse(
    useSettled(JSON.stringify({ type, actor, node, correlation_id, category, stream })),
  ) as Query;
  const until = useSettled(at, 150);
  const [revision, ofNodes] = [
    useChanges(withoutWeights(filter)),
    useChanges({ type: "NodeUp,NodeDown,NodeDrained,NodeResumed,NodeRemoved" }),
  ];
  return (
    <Page
      title="History"
      actions={
        <a
          class="button"
          download="history.csv"
          href={linkTo("history/export", { ...withoutWeights(filter), until, format: "csv" })}
        >
          Export CSV
        </a>
      }
    >
      <Card title="The fleet as it stood">
        <TimeControl at={at} />
        <FleetThen at={until} revision={ofNodes} />
      </Card>
      <Card
        title="Audit trail"
        actions={
          stream && (
            <button onClick={() => setQuery({ stream: undefined })}>Not only {stream}</button>
          )
        }
      >
        <div class="row">
          <Field
            label="Kind"
            value={category}
            set={(it) => setQuery({ category: it })}
            options={[
              ["", "All but weights"],
              ...[...CATEGORIES, "weights"].map((it) => [it, it] as const),
            ]}
          />
          {Object.entries(TEXTS).map(([name, label]) => (
            <Field
              key={name}
              label={label}
              value={query[name]}
              placeholder={name === "type" ? "NodeDown" : undefined}
              set={(it) => setQuery({ [name]: it })}
            />
          ))}
        </div>
        <Events filter={{ ...filter, until }} revision={until ? 0 : revision} />
      </Card>
    </Page>
  );
}
