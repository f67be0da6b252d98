import { messageOf } from "../../core/refusal";
import { containedPath, decodePath, inside } from "../../wire/paths";
import type { Location, RunSpec, Transfer } from "../../wire/task-protocol";
import type { JobDefaults, TaskDescription } from "./description";
import { invalidTask } from "./graph";
import { LRMS } from "./requirements";

/** The owner's storage area, which is the base wherever no other is given. */
export const OWN_STORAGE = "muster:///";

export const DEFAULT_TRANSFER_ATTEMPTS = 5;
const MAX_SPEC_BYTES = 1024 * 1024;

export interface Placement {
  readonly jobid: string;
  readonly taskid: string;
  readonly lrms_host: string;
  readonly lrms_port: number;
  readonly queue: string;
}

/**
 * A task as one node is to run it. It refuses by task and key, so it also checks a submission.
 *
 * @param storageUrls The only http and https locations that may be used.
 */
export function runSpecOf(
  task: TaskDescription,
  job: JobDefaults,
  placement: Placement,
  storageUrls: readonly string[],
): RunSpec {
  const values = { ...placement, lrms: LRMS };
  const fill = (text: string): string =>
    text.replace(
      /\{(jobid|taskid|lrms_host|lrms_port|lrms|queue)\}/g,
      (_, name: keyof typeof values) => String(values[name]),
    );
  const under = <T>(key: string, read: () => T): T => {
    try {
      return read();
    } catch (error) {
      throw invalidTask(placement.taskid, `${key}: ${messageOf(error)}`);
    }
  };
  const base = under("default_storage_base", () =>
    baseOf(fill(task.default_storage_base ?? job.default_storage_base ?? "")),
  );
  const transfers = (key: "input_files" | "output_files"): Transfer[] =>
    Object.entries(task[key] ?? {}).map(([local, remote]) =>
      under(`${key}.${local}`, () =>
        transferOf(fill(local), locate(fill(remote), base, storageUrls)),
      ),
    );
  const [stdin, stdout, stderr] = (["stdin", "stdout", "stderr"] as const).map((key) =>
    under(key, () => {
      const location =
        task[key] === undefined ? undefined : locate(fill(task[key]), base, storageUrls);
      if (location?.directory) throw new Error("must be a file");
      return location;
    }),
  );

  const spec = {
    executable: fill(task.executable),
    arguments: task.arguments?.map(fill) ?? [],
    environment: environmentOf(task, placement, fill),
    inputs: transfers("input_files"),
    outputs: transfers("output_files"),
    stdin,
    stdout,
    stderr,
    transferAttempts:
      task.max_transfer_attempts ?? job.max_transfer_attempts ?? DEFAULT_TRANSFER_ATTEMPTS,
    maxSuccessCode: task.max_success_code ?? 0,
  };
  if (Buffer.byteLength(JSON.stringify(spec)) > MAX_SPEC_BYTES) {
    throw invalidTask(placement.taskid, "with its locations spelled out it is over 1 MiB");
  }
  return spec;
}

function environmentOf(
  task: TaskDescription,
  { jobid, taskid }: Placement,
  fill: (text: string) => string,
): Record<string, string> {
  const slots = String(task.count ?? 1);
  const own = Object.entries(task.environment ?? {}).map(
    ([name, value]) => [name.toUpperCase(), fill(value)] as const,
  );
  return {
    ...(task.jobtype === "openmp" && { OMP_NUM_THREADS: slots }),
    ...Object.fromEntries(own),
    ...(task.extensions && { MUSTER_EXTENSIONS: JSON.stringify(task.extensions) }),
    MUSTER_WORKFLOW_ID: jobid,
    MUSTER_TASK_ID: taskid,
    MUSTER_SLOTS: slots,
  };
}

function baseOf(text: string): string {
  return text === "" ? OWN_STORAGE : resolve(text, OWN_STORAGE).href;
}

function resolve(reference: string, base: string): URL {
  if (!URL.canParse(reference, base)) throw new Error("is not a URL or a path");
  const url = new URL(reference, base);
  const scheme = url.protocol.slice(0, -1);
  if (!["muster", "http", "https"].includes(scheme)) {
    throw new Error(`${scheme} is not supported; use http, https, or a path in your storage area`);
  }
  return url;
}

function locate(reference: string, base: string, storageUrls: readonly string[]): Location {
  const url = resolve(reference, base);
  const directory = url.pathname.endsWith("/");
  if (url.protocol === "muster:") {
    if (url.host || /[?#]/.test(url.href))
      throw new Error("a path in the storage area has no host, and spells ? and # as %3F and %23");
    return { path: containedPath(decodePath(url.pathname).replace(/^\/+/, "")), directory };
  }
  if (url.username || url.password) throw new Error("must not hold a user name or a password");
  // A server may take an escaped slash or dot for the real thing, and so leave the allowed path.
  const sly = /%2[ef]|%5c/i.test(url.pathname);
  if (sly || !storageUrls.some((allowed) => covers(allowed, url))) {
    throw new Error(`${url.origin}${url.pathname} is outside the server's workflows.storage_urls`);
  }
  return { url: url.href, directory };
}

/** `allowed` is a URL whose port may be `*`. */
function covers(allowed: string, url: URL): boolean {
  const anyPort = /:\*(\/|$)/.test(allowed);
  const { protocol, hostname, port, pathname } = new URL(allowed.replace(/:\*(?=\/|$)/, ""));
  const samePlace =
    protocol === url.protocol && hostname === url.hostname && (anyPort || port === url.port);
  return samePlace && `${url.pathname}/`.startsWith(pathname.replace(/\/?$/, "/"));
}

function transferOf(key: string, remote: Location): Transfer {
  const local = containedPath(key);
  const directory = remote.directory || local === "" || key.endsWith("/");
  if (!directory || remote.directory) return { local, remote };
  return {
    local,
    remote:
      "url" in remote
        ? { url: remote.url.replace(/(\?|$)/, "/$1"), directory }
        : { ...remote, directory },
  };
}

/** Whether a run names this path of its owner's storage area, or a directory that holds it. */
export function mayStage(spec: RunSpec, direction: "in" | "out", path: string): boolean {
  const [transfers, streams] =
    direction === "in" ? [spec.inputs, [spec.stdin]] : [spec.outputs, [spec.stdout, spec.stderr]];
  return [...transfers.map(({ remote }) => remote), ...streams].some(
    (it) =>
      it && "path" in it && (it.directory ? path.startsWith(inside(it.path)) : path === it.path),
  );
}
