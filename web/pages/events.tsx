import type { EventView } from "../../src/history/gateways/views";
import { list, type Query } from "../data/api";
import { to } from "../data/place";
import { useResource } from "../data/resource";
import { actorName } from "../parts/format";
import { Empty, Loaded, Time } from "../parts/layout";
import { Table, useLimit } from "../parts/table";

const PAGES: Readonly<Record<string, string>> = {
  node: "nodes",
  job: "jobs",
  workflow: "workflows",
  rollout: "rollouts",
};

function Subject({ stream }: { stream: string }) {
  const [, category = "", id = ""] = /^(\w+)-(?:[^/]*\/)?(.*)/.exec(stream) ?? [];
  const page = PAGES[category];
  return (
    <a
      href={page ? to([page, id]) : to(["history"], { stream })}
    >{`${category} ${/^[\w-]{24,}$/.test(id) ? id.slice(0, 8) : id}`}</a>
  );
}

function Details({ event: { data, correlation_id } }: { event: EventView }) {
  const summary = Object.entries(data).map(
    ([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  return (
    <details>
      <summary>{summary.join(", ").slice(0, 200) || "no data"}</summary>
      <pre>{JSON.stringify(data, null, 2)}</pre>
      <a href={to(["history"], { correlation_id })}>The whole story</a>
    </details>
  );
}

/** The newest events that match. */
export function Events({
  filter,
  revision,
  first,
}: {
  filter: Query;
  revision: number;
  first?: number;
}) {
  const [limit, more] = useLimit(first);
  const events = useResource(
    JSON.stringify(filter),
    () => list<EventView>("history", { ...filter, order: "newest" }, limit),
    revision + limit,
  );
  return (
    <Loaded of={events}>
      {({ items, next }) => (
        <Table
          rows={items}
          keyOf={({ id }) => id}
          more={next !== undefined && more}
          empty={<Empty>No event matches.</Empty>}
          columns={{
            Time: ({ time }) => <Time of={time} />,
            Event: ({ type }) => <b>{type}</b>,
            By: ({ actor }) => actorName(actor),
            About: ({ stream }) => <Subject stream={stream} />,
            Details: (event) => <Details event={event} />,
          }}
        />
      )}
    </Loaded>
  );
}
