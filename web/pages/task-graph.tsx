import { useMemo } from "preact/hooks";
import type { TaskView } from "../../src/workflows/gateways/views";
import { to } from "../data/place";
import { useResource } from "../data/resource";
import { Empty } from "../parts/layout";
import { MARKS, toneOf } from "../parts/status";

/** Beyond these a drawing takes long, and shows nothing that a reader can follow. */
const [MOST_TASKS, MOST_EDGES] = [300, 1000];
const [HEIGHT, LONGEST_LABEL] = [42, 24];

interface Point {
  readonly x: number;
  readonly y: number;
}

const labelOf = (id: string): string =>
  id.length > LONGEST_LABEL ? `${id.slice(0, LONGEST_LABEL - 1)}…` : id;
const widthOf = (id: string): number => Math.max(104, labelOf(id).length * 8 + 28);

async function layOut(tasks: readonly TaskView[]) {
  const { graphlib, layout } = await import("@dagrejs/dagre");
  const graph = new graphlib.Graph<
    { width?: number; height?: number } & object,
    Partial<Point> & object,
    { points?: Point[] }
  >();
  graph.setGraph({ rankdir: "LR", nodesep: 14, ranksep: 56, marginx: 4, marginy: 4 } as object);
  // By number, since a task's id could be any word, such as `constructor`.
  const keys = new Map(tasks.map(({ id }, at) => [id, String(at)]));
  tasks.forEach(({ id, children = [] }, at) => {
    graph.setNode(String(at), { width: widthOf(id), height: HEIGHT } as object);
    for (const child of children) graph.setEdge(String(at), keys.get(child) ?? "", {});
  });
  layout(graph as never);
  const curve = ([first, ...rest]: Point[] = []): string =>
    `M${first?.x} ${first?.y}${rest
      .map((it, at) => {
        const next = rest[at + 1];
        return next
          ? `Q${it.x} ${it.y} ${at === rest.length - 2 ? `${next.x} ${next.y}` : `${(it.x + next.x) / 2} ${(it.y + next.y) / 2}`}`
          : "";
      })
      .join("")}`;
  return {
    ...graph.graph(),
    places: tasks.map((_, at) => graph.node(String(at))),
    edges: graph.edges().map((edge) => curve(graph.edge(edge).points)),
  };
}

function Box({
  workflow,
  task: { id, state = "new" },
  place: { x = 0, y = 0 } = {},
  picked,
}: {
  workflow: string;
  task: TaskView;
  place?: Partial<Point>;
  picked: boolean;
}) {
  const [width, tone] = [widthOf(id), toneOf(state)];
  return (
    <a
      class={`task ${tone}`}
      href={to(["workflows", workflow], { task: id })}
      aria-label={`${id}: ${state}`}
      aria-current={picked}
    >
      <g transform={`translate(${x - width / 2} ${y - HEIGHT / 2})`}>
        <rect width={width} height={HEIGHT} rx="7" />
        <text class="name" x="12" y="18">
          {labelOf(id)}
        </text>
        <text x="12" y="33">
          {MARKS[tone]} {state}
        </text>
      </g>
    </a>
  );
}

export function TaskGraph({
  workflow,
  tasks,
  picked,
}: {
  workflow: string;
  tasks: readonly TaskView[];
  picked?: string;
}) {
  const shape = useMemo(
    () => JSON.stringify(tasks.map(({ id, children }) => [id, children])),
    [tasks],
  );
  const fits =
    tasks.length <= MOST_TASKS &&
    tasks.flatMap(({ children = [] }) => children).length <= MOST_EDGES;
  const { data, error } = useResource(shape, async () => (fits ? layOut(tasks) : undefined));
  if (!fits) return <Empty>This graph is too large to draw. Its tasks are listed below.</Empty>;
  if (!data) return <Empty>{error ?? "Drawing…"}</Empty>;
  return (
    <div class="graph">
      <svg
        width={data.width}
        height={data.height}
        role="group"
        aria-label="The tasks and their order"
      >
        <marker
          id="arrow"
          viewBox="0 0 8 8"
          refX="8"
          refY="4"
          markerWidth="6"
          markerHeight="6"
          orient="auto"
        >
          <path d="M0 0L8 4L0 8z" />
        </marker>
        {data.edges.map((path) => (
          <path key={path} class="edge" d={path} marker-end="url(#arrow)" />
        ))}
        {tasks.map((task, at) => (
          <Box
            key={task.id}
            workflow={workflow}
            task={task}
            place={data.places[at]}
            picked={task.id === picked}
          />
        ))}
      </svg>
    </div>
  );
}
