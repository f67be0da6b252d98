import type { EventView } from "../../src/history/gateways/views";
import { list, type Query } from "../data/api";
import { to } from "../data/place";
import { useResource } from "../data/resource";
import { actorName } from "../parts/format";
import { Empty, Loaded, Time } from "../parts/layout";
import { Table, useLimit } from "../parts/table";

export const CATEGORIES =
  "node job rollout workflow kernel balancer cloud pool organisation principal enrolment file refusal installation".split(
    " ",
  );

/** Weights change all the time, and would bury everything else unless they are asked for. */
export const withoutWeights = (filter: Query): Query =>
  filter.category || filter.type || filter.stream || filter.correlation_id
    ? filter
    : { ...filter, category: CATEGORIES.join() };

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
    >{`${category} ${id.replace(/([0-9a-f]{8})[0-9a-f-]{16,}/, "$1").slice(0, 40)}`}</a>
  );
}

function Details({ event: { data, correlation_id } }: { event: EventView }) {
  const plain = Object.entries(data).filter(
    ([name]) => !/^(kernel|account|operation|subscription)$/.test(name),
  );
  const summary = plain.map(
    ([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  return (
    <details>
      <summary>{summary.join(", ").slice(0, 200) || "more"}</summary>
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
    () => list<EventView>("history", { ...withoutWeights(filter), order: "newest" }, limit),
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
            By: ({ actor }) => <span class="whole">{actorName(actor)}</span>,
            About: ({ stream }) => <Subject stream={stream} />,
            Details: (event) => <Details event={event} />,
          }}
        />
      )}
    </Loaded>
  );
}
