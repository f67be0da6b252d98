import { useEffect, useRef, useState } from "preact/hooks";
import type { ImageView, KernelView } from "../../src/kernels/gateways/views";
import { messageOf } from "../../src/core/refusal";
import { route } from "../../src/wire/paths";
import { get, list, may, me, send } from "../data/api";
import { useChanges } from "../data/feed";
import { go, type Place, to } from "../data/place";
import { useResource, useTicks } from "../data/resource";
import { Action, Field, Form, useAction, useFields } from "../parts/controls";
import { bytes, counted, duration, plainOutput } from "../parts/format";
import { Card, Empty, Facts, Loaded, NodeLink, Notice, Page, Time } from "../parts/layout";
import { Status } from "../parts/status";
import { Table, useLimit } from "../parts/table";

const hasEnded = ({ status }: KernelView): boolean =>
  ["TERMINATED", "CANCELLED", "ERROR"].includes(status);

const WAITS: Readonly<Record<string, string>> = {
  PENDING: "Waiting for a node with a free slot…",
  PULLING: "Its node is pulling the image…",
  TERMINATING: "Stopping…",
};

function Starter({ images, on }: { images: readonly ImageView[]; on?: string }) {
  const usual = images.find(({ name }) => name === "shell") ?? images[0];
  const [values, bind] = useFields<"image" | "name" | "selector">({
    image: usual?.name,
    selector: on,
  });
  const [busy, start] = useAction(async () =>
    go(to(["kernels", (await send<KernelView>("POST", "kernels", { body: values })).id])),
  );
  if (!usual)
    return <Empty command="muster agent --allow-kernels">No node that is up hosts kernels.</Empty>;
  return (
    <Form class="row" submit={start}>
      <Field
        label="Image"
        options={images.map(({ name, nodes }) => [name, `${name} (${counted(nodes, "node")})`])}
        {...bind("image")}
      />
      <Field label="Name" placeholder="a random one" {...bind("name")} />
      <Field label="On" placeholder="any node" {...bind("selector")} />
      <button class="primary" aria-busy={busy}>
        Start a kernel
      </button>
    </Form>
  );
}

const COLUMNS = {
  Kernel: ({ id, name }: KernelView) => <a href={to(["kernels", id])}>{name}</a>,
  Status: ({ status }: KernelView) => <Status of={status} />,
  Image: ({ image }: KernelView) => image,
  Node: ({ node }: KernelView) => <NodeLink name={node} />,
  Owner: ({ owner }: KernelView) => owner,
  "CPU time": ({ usage }: KernelView) => usage && duration(usage.cpu_ms),
  Created: (it: KernelView) => <Time of={it.created_at} />,
};

export function Kernels({ query: { on } }: Pick<Place, "query">) {
  const revision = useChanges({ category: "kernel" });
  const [limit, more] = useLimit(20);
  const images = useResource("", () => get<{ items: ImageView[] }>("images"));
  const live = useResource("", () => list<KernelView>("kernels"), revision);
  const { data: all } = useResource(
    "",
    () => list<KernelView>("kernels", { ended: true }, limit),
    revision + limit,
  );
  const ended = all?.items.filter(hasEnded) ?? [];
  return (
    <Page title="Kernels">
      {may("runner") && (
        <Card title="New kernel">
          <Loaded of={images}>{({ items }) => <Starter images={items} on={on} />}</Loaded>
        </Card>
      )}
      <Card title="Live">
        <Loaded of={live}>
          {({ items }) => (
            <Table
              rows={items}
              keyOf={({ id }) => id}
              empty={<Empty>No kernel is running. A kernel gives you a terminal on a node.</Empty>}
              columns={COLUMNS}
            />
          )}
        </Loaded>
      </Card>
      {ended.length > 0 && (
        <Card title="Ended">
          <Table
            rows={ended}
            keyOf={({ id }) => id}
            more={all?.next !== undefined && more}
            empty={null}
            columns={{ ...COLUMNS, Reason: ({ reason }) => reason }}
          />
        </Card>
      )}
    </Page>
  );
}

/** Attaching starts a shell, and resizes the one that its owner may be typing in. */
function Attachable({ kernel: { id, owner, type } }: { kernel: KernelView }) {
  const [attached, setAttached] = useState(owner === me.value?.name && type === "interactive");
  if (attached) return <Terminal id={id} />;
  return (
    <p>
      <button onClick={() => setAttached(true)}>Open its terminal</button>
    </p>
  );
}

function Terminal({ id }: { id: string }) {
  const holder = useRef<HTMLDivElement>(null);
  const [notice, setNotice] = useState<string>();
  useEffect(() => {
    const closed = new AbortController();
    import("./terminal").then(
      ({ openTerminal }) =>
        holder.current && openTerminal(holder.current, id, setNotice, closed.signal),
      (error: unknown) => setNotice(messageOf(error)),
    );
    return () => closed.abort();
  }, [id]);
  return (
    <Card title="Terminal" actions={<span class="note">Shift+Tab leaves it</span>}>
      <Notice tone="warn">{notice}</Notice>
      <div class="terminal-frame">
        <div ref={holder} />
      </div>
    </Card>
  );
}

function Log({ id, revision }: { id: string; revision: number }) {
  const { data } = useResource(
    "",
    () => get<{ result: { logs: string } }>(route`/kernel/${id}/logs`),
    revision,
  );
  const text = data?.result.logs;
  return (
    <Card title="Log">
      {text ? <pre class="output">{plainOutput(text)}</pre> : <Empty>Its log is empty.</Empty>}
    </Card>
  );
}

export function Kernel({ id }: { id: string }) {
  const revision = useChanges({ correlation_id: id }) + useTicks(5000);
  const kernel = useResource("", () => get<KernelView>(route`kernels/${id}`), revision);
  const { data } = kernel;
  const actions = data && !hasEnded(data) && may("runner") && (
    <>
      {data.status === "RUNNING" && data.type === "interactive" && (
        <Action
          ask="End its processes? Its files stay."
          run={() => send("PATCH", route`/kernel/${id}`)}
        >
          Restart
        </Action>
      )}
      <Action
        ask="Stop this kernel and delete its files?"
        run={() => send("DELETE", route`kernels/${id}`)}
      >
        Stop
      </Action>
    </>
  );
  return (
    <Page
      title={data?.name ?? "Kernel"}
      parent={["Kernels", "kernels"]}
      beside={data && <Status of={data.status} />}
      actions={actions}
    >
      <Loaded of={kernel}>
        {(it) => (
          <>
            <section class="card" aria-label="Summary">
              <Notice>{it.error}</Notice>
              <Facts
                of={{
                  Image: it.image,
                  Node: it.node && <NodeLink name={it.node} />,
                  Owner: it.owner,
                  "CPU time": it.usage && duration(it.usage.cpu_ms),
                  Memory: it.usage && bytes(it.usage.memory),
                  Services: it.services?.map(({ name }) => name).join(", "),
                  Reason: it.reason,
                }}
              />
            </section>
            {it.status === "RUNNING" && may("runner") && <Attachable kernel={it} />}
            {it.status !== "RUNNING" && !hasEnded(it) && (
              <Empty>{WAITS[it.status] ?? "Starting…"}</Empty>
            )}
            {(hasEnded(it) || it.type === "batch") && may("runner") && (
              <Log id={it.id} revision={revision} />
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
