import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { messageOf } from "../src/core/refusal";
import { me, type Me, send } from "./data/api";
import { lostFeeds } from "./data/feed";
import { place, type Place, to } from "./data/place";
import { useStore } from "./data/store";
import { chooseTheme, theme } from "./data/theme";
import icon from "./icon.svg";
import { Balancing, Group } from "./pages/balancing";
import { Cloud } from "./pages/cloud";
import { Fleet } from "./pages/fleet";
import { History } from "./pages/history";
import { Job } from "./pages/job";
import { Jobs } from "./pages/jobs";
import { Kernel, Kernels } from "./pages/kernels";
import { NewJob } from "./pages/new-job";
import { Node } from "./pages/node";
import { Rollout } from "./pages/rollout";
import { SignIn } from "./pages/sign-in";
import { Workflow } from "./pages/workflow";
import { Workflows } from "./pages/workflows";
import { Action, failure } from "./parts/controls";
import { Empty, Notice, Page } from "./parts/layout";

/** Each with the first parts of the addresses that belong to it. */
const SECTIONS = {
  Fleet: ["", "nodes"],
  Jobs: ["jobs", "rollouts"],
  Workflows: ["workflows"],
  Kernels: ["kernels"],
  Balancing: ["balancing"],
  Cloud: ["cloud"],
  History: ["history"],
};

function Current({ parts: [section, id, more], query }: Place) {
  const [crash] = useErrorBoundary() as [unknown, unknown];
  if (crash) return <Notice>This page has failed: {messageOf(crash)} Reloading may help.</Notice>;
  if (section === undefined) return <Fleet query={query} />;
  if (section === "nodes" && id) return <Node name={id} at={query.at} />;
  if (section === "jobs")
    return id === "new" ? (
      <NewJob query={query} />
    ) : id ? (
      <Job id={id} only={query.node} />
    ) : (
      <Jobs />
    );
  if (section === "rollouts" && id) return <Rollout id={id} />;
  if (section === "workflows") return id ? <Workflow id={id} task={query.task} /> : <Workflows />;
  if (section === "kernels") return id ? <Kernel id={id} /> : <Kernels query={query} />;
  if (section === "balancing") return id && more ? <Group lb={id} name={more} /> : <Balancing />;
  if (section === "cloud") return <Cloud />;
  if (section === "history") return <History query={query} />;
  return (
    <Page title="No such page">
      <Empty>
        Nothing is at this address. <a href={to([])}>Go to the fleet</a>.
      </Empty>
    </Page>
  );
}

function Theme() {
  const { chosen } = useStore(theme);
  return (
    <select
      aria-label="Theme"
      value={chosen}
      onChange={(event) => chooseTheme(event.currentTarget.value)}
    >
      <option value="system">System theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}

function Sidebar({ user, section }: { user: Me; section: string }) {
  return (
    <aside>
      <a class="brand" href={to([])}>
        <img src={icon} alt="" width="24" height="24" />
        Muster
      </a>
      <nav aria-label="Sections">
        {Object.entries(SECTIONS).map(([label, paths]) => (
          <a
            key={label}
            href={to(paths.slice(0, 1))}
            aria-current={paths.includes(section) ? "page" : undefined}
          >
            {label}
          </a>
        ))}
      </nav>
      <footer>
        <p>
          <b>{user.name}</b>
          <br />
          {user.role} in {user.org}
        </p>
        <Theme />
        <Action run={() => send("DELETE", "/api/v1/session").then(() => me.set(null))}>
          Sign out
        </Action>
      </footer>
    </aside>
  );
}

export function App() {
  const [user, here, lost, failed] = [
    useStore(me),
    useStore(place),
    useStore(lostFeeds),
    useStore(failure),
  ];
  const main = useRef<HTMLElement>(null);
  const page = here.parts.join("/");
  const first = useRef(page);
  useEffect(() => {
    failure.set(undefined);
    // As after a real change of page, so that a screen reader starts at the top.
    if (first.current !== page) main.current?.focus();
    first.current = page;
    scrollTo(0, 0);
  }, [page]);

  if (!user) return <SignIn />;
  return (
    <div class="app">
      <a class="skip" href="#main">
        Skip to the content
      </a>
      <Sidebar user={user} section={here.parts[0] ?? ""} />
      <main id="main" ref={main} tabIndex={-1}>
        <div class="alerts">
          <Notice tone="warn">
            {lost > 0 && "Live updates are lost, so this page may be out of date. Reconnecting…"}
          </Notice>
          <Notice>{failed}</Notice>
        </div>
        <Current key={page} {...here} />
      </main>
    </div>
  );
}
