import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import { to } from "../data/place";
import type { Resource } from "../data/resource";
import { stamp } from "./format";

interface Holder {
  readonly children?: ComponentChildren;
}

interface PageProps extends Holder {
  readonly title: string;
  readonly parent?: readonly [label: string, path: string];
  readonly beside?: ComponentChildren;
  readonly actions?: ComponentChildren;
}

export function Page({ title, parent, beside, actions, children }: PageProps) {
  useEffect(() => void (document.title = `${title} · Muster`), [title]);
  return (
    <>
      <header class="page">
        <div>
          {parent && (
            <a class="parent" href={to([parent[1]])}>
              {parent[0]}
            </a>
          )}
          <div class="title">
            <h1>{title}</h1>
            {beside}
          </div>
        </div>
        <div class="actions">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({
  title,
  actions,
  children,
}: Holder & { title: string; actions?: ComponentChildren }) {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <div class="actions">{actions}</div>
      </header>
      {children}
    </section>
  );
}

export function Facts({ of }: { of: Readonly<Record<string, ComponentChildren>> }) {
  const given = Object.entries(of).filter(
    ([, value]) => value !== undefined && value !== "" && value !== false,
  );
  return (
    <dl class="facts">
      {given.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Figures({ of }: { of: Readonly<Record<string, string>> }) {
  return (
    <dl class="figures">
      {Object.entries(of).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Notice({ tone = "bad", children }: Holder & { tone?: "bad" | "warn" }) {
  return children ? (
    <p class={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      {children}
    </p>
  ) : null;
}

export function Empty({ children, command }: Holder & { command?: string }) {
  return (
    <div class="empty">
      <p>{children}</p>
      {command && <code>{command}</code>}
    </div>
  );
}

/** Shows what has been loaded, beside any failure to load it again. */
export function Loaded<T>({
  of: { data, error },
  children,
}: {
  of: Resource<T>;
  children: (data: T) => ComponentChildren;
}) {
  return (
    <>
      <Notice>{error}</Notice>
      {data === undefined ? !error && <Empty>Loading…</Empty> : children(data)}
    </>
  );
}

export const Time = ({ of }: { of?: string }) =>
  of === undefined ? null : (
    <time dateTime={of} title={of}>
      {stamp(of)}
    </time>
  );

export const NodeLink = ({ name }: { name?: string }) =>
  name === undefined ? null : <a href={to(["nodes", name])}>{name}</a>;

export function Labels({ of }: { of: Readonly<Record<string, readonly string[]>> }) {
  return (
    <span class="chips">
      {Object.entries(of).flatMap(([key, values]) =>
        values.map((value) => (
          <a
            key={`${key}:${value}`}
            class="chip"
            href={to([], { q: `${key}:${JSON.stringify(value)}` })}
          >
            {key}={value}
          </a>
        )),
      )}
    </span>
  );
}
