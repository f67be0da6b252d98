import type { TaskView, WorkflowView } from "../../src/workflows/gateways/views";
import { route } from "../../src/wire/paths";
import { get, list, may, request, send } from "../data/api";
import { useFeed } from "../data/feed";
import { to } from "../data/place";
import { useResource, useTicks } from "../data/resource";
import { Action } from "../parts/controls";
import { counted, duration, plainOutput } from "../parts/format";
import { Card, Empty, Facts, Loaded, NodeLink, Notice, Page, Time } from "../parts/layout";
import { Status, toneOf } from "../parts/status";
import { Table } from "../parts/table";
import { TaskGraph } from "./task-graph";
import { TaskProgress } from "./workflows";

const MOST_LISTED = 2000;

const hasEnded = (state = ""): boolean => state === "finished" || state === "aborted";

function WorkflowActions({ of: { id, state } }: { of: WorkflowView }) {
  const operate = (op: string) => () =>
    send("POST", route`workflows/${id}/operations`, { body: { op } });
  const rests = state === "new" || state === "paused";
  return (
    <>
      <Action run={operate(rests ? "start" : "pause")}>
        {state === "new" ? "Start" : rests ? "Resume" : "Pause"}
      </Action>
      <Action ask="End this workflow and its running tasks?" run={operate("abort")}>
        Abort
      </Action>
    </>
  );
}

function TaskLog({ workflow, task }: { workflow: string; task: TaskView }) {
  const { id, state, node } = task;
  const read = async (channel: string) => ({
    channel,
    text: plainOutput(
      await (await request(route`workflows/${workflow}/tasks/${id}/${channel}`)).text(),
    ),
  });
  const logs = useResource(`${id} ${state}`, async () =>
    hasEnded(state) ? Promise.all([read("stdout"), read("stderr")]) : [],
  );
  return (
    <Card title={`Task ${id}`} actions={<Status of={state ?? "new"} />}>
      <Facts
        of={{
          Node: node && <NodeLink name={node} />,
          Attempt: task.attempt,
          "Exit code": task.exit_code,
          Reason: task.reason,
        }}
      />
      <Loaded of={logs}>
        {(channels) =>
          channels.some(({ text }) => text) ? (
            channels.map(
              ({ channel, text }) =>
                text && (
                  <div key={channel}>
                    <h3>{channel}</h3>
                    <pre class="output" tabIndex={0}>
                      {text}
                    </pre>
                  </div>
                ),
            )
          ) : (
            <Empty>
              {hasEnded(state) ? "It printed nothing." : "Its log appears here when it has ended."}
            </Empty>
          )
        }
      </Loaded>
    </Card>
  );
}

function Timeline({ workflow, tasks }: { workflow: string; tasks: readonly TaskView[] }) {
  useTicks(1000);
  const spanOf = ({ started_at: start, updated_at: end = "", state }: TaskView) =>
    start === undefined
      ? undefined
      : { from: Date.parse(start), until: state === "running" ? Date.now() : Date.parse(end) };
  const spans = tasks.flatMap((task) => spanOf(task) ?? []);
  const first = Math.min(...spans.map(({ from }) => from));
  const whole = Math.max(1, ...spans.map(({ until }) => until - first));
  const bar = (task: TaskView) => {
    const { from = first, until = from } = spanOf(task) ?? {};
    const place = {
      marginLeft: `${(100 * (from - first)) / whole}%`,
      width: `${(100 * (until - from)) / whole}%`,
    };
    return (
      <span class="span">
        {task.started_at && <i class={toneOf(task.state ?? "")} style={place} />}
      </span>
    );
  };
  return (
    <Table
      rows={tasks}
      keyOf={({ id }) => id}
      empty={<Empty>It has no task.</Empty>}
      columns={{
        Task: ({ id }) => <a href={to(["workflows", workflow], { task: id })}>{id}</a>,
        Status: ({ state = "new" }) => <Status of={state} />,
        Node: ({ node }) => <NodeLink name={node} />,
        Took: (task) =>
          [spanOf(task) ?? []].flat().map(({ from, until }) => duration(Math.max(0, until - from))),
        [spans.length > 0 ? `0 to ${duration(whole)}` : "When"]: bar,
      }}
    />
  );
}

export function Workflow({ id, task }: { id: string; task?: string }) {
  const path = route`workflows/${id}`;
  const revision = useFeed(`${path}/feed`);
  const workflow = useResource("", () => get<WorkflowView>(path), revision);
  const { items: tasks, next } =
    useResource("", () => list<TaskView>(`${path}/tasks`, {}, MOST_LISTED), revision).data ?? {};
  const { data } = workflow;
  const picked = tasks?.find((it) => it.id === task);
  return (
    <Page
      title={data?.description || `Workflow ${id}`}
      parent={["Workflows", "workflows"]}
      beside={data && <Status of={data.state} />}
      actions={data && !hasEnded(data.state) && may("runner") && <WorkflowActions of={data} />}
    >
      <Loaded of={workflow}>
        {(it) => (
          <section class="card" aria-label="Summary">
            <Notice tone="warn">{it.state === "aborted" && it.reason}</Notice>
            {it.waiting?.map(({ reason, tasks: count }) => (
              <Notice key={reason} tone="warn">{`${counted(count, "task")}: ${reason}.`}</Notice>
            ))}
            <TaskProgress of={it} />
            <Facts
              of={{
                By: it.owner,
                VO: it.vo,
                Created: <Time of={it.created_at} />,
                Expires: <Time of={it.expires_at} />,
                Story: <a href={to(["history"], { correlation_id: id })}>In the history</a>,
              }}
            />
          </section>
        )}
      </Loaded>
      {tasks && (
        <Card title="Graph" actions={!picked && <span class="note">Pick a task for its log</span>}>
          <TaskGraph workflow={id} tasks={tasks} picked={task} />
        </Card>
      )}
      {picked && <TaskLog workflow={id} task={picked} />}
      {tasks && (
        <Card title={next ? `Timeline of the first ${counted(MOST_LISTED, "task")}` : "Timeline"}>
          <Timeline workflow={id} tasks={tasks} />
        </Card>
      )}
    </Page>
  );
}
