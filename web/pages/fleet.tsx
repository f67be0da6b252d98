import { useMemo } from "preact/hooks";
import type { FleetFeedEvent, NodeRow } from "../../src/fleet/gateways/views";
import { byName } from "../../src/wire/words";
import { get, may } from "../data/api";
import { useFeed } from "../data/feed";
import { type Place, setQuery, to } from "../data/place";
import { useResource, useSettled } from "../data/resource";
import { Field } from "../parts/controls";
import { counted, number, percentIfKnown } from "../parts/format";
import { Card, Empty, Figures, Labels, NodeLink, Notice, Page } from "../parts/layout";
import { Meter, Status } from "../parts/status";
import { Table } from "../parts/table";
import { NodeGrid, stateOf } from "./node-grid";

/** A bare word is a search for part of a name. Anything else is a selector. */
const selectorOf = (text: string): string | undefined =>
  /^[\w.-]+$/.test(text) ? `*${text}*` : text || undefined;

function useFleet(selector: string | undefined): { nodes?: NodeRow[]; error?: string } {
  // A feed that is refused says nothing, so the selector is tried first.
  const { data: valid, error } = useResource(selector ?? "", () =>
    get("nodes", { selector, limit: 1 }),
  );
  const held = useMemo(
    () => ({ rows: new Map<string, NodeRow>(), order: undefined as string[] | undefined }),
    [selector],
  );
  const revision = useFeed<FleetFeedEvent>(
    valid ? "fleet/feed" : undefined,
    { selector },
    ({ data }) => {
      const { rows } = held;
      if (data.whole) rows.clear();
      const same =
        !data.whole &&
        data.removed.length === 0 &&
        data.changed.every(({ name }) => rows.has(name));
      for (const name of data.removed) rows.delete(name);
      for (const row of data.changed) rows.set(row.name, row);
      if (!same) held.order = [...rows.keys()].sort(byName);
    },
  );
  return {
    nodes: useMemo(
      () => held.order?.flatMap((name) => held.rows.get(name) ?? []),
      [held, revision],
    ),
    error,
  };
}

function figuresOf(nodes: readonly NodeRow[]) {
  const up = nodes.filter(({ status }) => status === "up");
  const sum = (figure: (node: NodeRow) => number | undefined): number =>
    up.reduce((all, node) => all + (figure(node) ?? 0), 0);
  const measured = up.filter(({ cpu }) => cpu !== undefined).length;
  return {
    Up: number(up.length),
    Down: number(nodes.length - up.length),
    Drained: number(nodes.filter(({ drained }) => drained).length),
    "Mean CPU": percentIfKnown(measured > 0 ? sum(({ cpu }) => cpu) / measured : undefined),
    "Slots in use": `${number(sum((it) => it.slots_in_use))} / ${number(sum(({ slots }) => slots))}`,
  };
}

export function Fleet({ query: { q = "" } }: Pick<Place, "query">) {
  const selector = selectorOf(useSettled(q.trim()));
  const { nodes, error } = useFleet(selector);
  const empty = selector ? (
    <Empty>No node matches.</Empty>
  ) : (
    <Empty command="muster token enrol">
      No node has joined yet. This prints the command to run on one:
    </Empty>
  );
  return (
    <Page
      title="Fleet"
      actions={
        may("runner") && (
          <a class="button primary" href={to(["jobs", "new"], { on: selector })}>
            Run a command
          </a>
        )
      }
    >
      <Field
        label="Search"
        type="search"
        placeholder="Part of a name, or a selector such as role:web AND status:up"
        value={q}
        set={(text) => setQuery({ q: text })}
      />
      <Notice>{error}</Notice>
      {nodes && <Figures of={figuresOf(nodes)} />}
      {nodes && (
        <Card title={counted(nodes.length, "node")}>
          {nodes.length > 0 ? <NodeGrid nodes={nodes} /> : empty}
        </Card>
      )}
      {nodes && nodes.length > 0 && (
        <Card title="Details">
          <Table
            rows={nodes}
            keyOf={({ name }) => name}
            empty={empty}
            columns={{
              Node: ({ name }) => <NodeLink name={name} />,
              Status: (node) => <Status of={stateOf(node)} />,
              CPU: ({ cpu }) => <Meter share={cpu} />,
              Memory: ({ memory }) => <Meter share={memory} />,
              Slots: ({ slots, slots_in_use: used = 0 }) => (slots ? `${used} / ${slots}` : "–"),
              Labels: ({ labels = {} }) => <Labels of={labels} />,
            }}
          />
        </Card>
      )}
    </Page>
  );
}
