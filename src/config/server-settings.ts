import { isIP } from "node:net";
import { z } from "zod";
import { DAY_SECONDS } from "../wire/duration";
import { DEFAULT_ORG } from "../wire/names";
import { listOf, onOrOff, orgSchema, secondsSchema, wholeNumber } from "../wire/schemas";
import { cloudSection } from "./cloud-settings";
import { defaultDataDir } from "./locations";
import { logLevel } from "./logging";
import { filePath, loadSettings, section, type SettingSources } from "./settings";

const port = wholeNumber(1, 65_535).optional();
const address = z.string().refine(isIP, "must be an IP address, such as 0.0.0.0");
const hostName = z
  .string()
  .refine((name) => isIP(name) || /^[\w.-]{1,253}$/.test(name), "must be a host name or address");
const ranges = listOf(
  z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()], {
    error: "must be an address, or a range such as 10.0.0.0/8",
  }),
);
export const LOOPBACK = ["127.0.0.0/8", "::1"];
const storeUrl = (pattern: RegExp, others: string) =>
  z.string().trim().regex(pattern, `must be a URL that starts with sqlite: or ${others}`);

/** docs/configuration.md describes each setting. */
export const serverSettings = z.strictObject({
  data_dir: filePath.optional(),
  bind: address.default("127.0.0.1"),
  advertise: hostName.optional(),
  free_ports: onOrOff.default(false),
  recover_admin: onOrOff.default(false),
  http: section({ port, bind: address.default("127.0.0.1") }),
  https: section({
    port,
    names: listOf(hostName).default([]),
    cert: filePath.optional(),
    key: filePath.optional(),
    ca: filePath.optional(),
  }),
  zeromq: section({
    pushy_heartbeat_port: port,
    plain: onOrOff.default(true),
    plain_port: port,
    curve_port: port,
    heartbeat_port: port,
  }),
  stores: section({
    events: storeUrl(/^(sqlite:|esdb(\+discover)?:\/\/)./, "esdb://").default("sqlite:events.db"),
    documents: storeUrl(/^(sqlite:|mongodb(\+srv)?:\/\/)./, "mongodb://").default(
      "sqlite:documents.db",
    ),
    timeout: secondsSchema(0.1, 600).default(5),
    lease: secondsSchema(1, 3600).default(15),
  }),
  heartbeat: section({
    interval: secondsSchema(0.05, 3600).default(10),
    offline_threshold: wholeNumber(1, 1000).default(3),
    online_threshold: wholeNumber(1, 1000).default(2),
    config_lifetime: secondsSchema(1, 7 * DAY_SECONDS).default(3600),
  }),
  jobs: section({
    voting_timeout: secondsSchema(0.1, DAY_SECONDS).default(60),
    run_timeout: secondsSchema(0.1, 20 * DAY_SECONDS).default(3600),
    abort_timeout: secondsSchema(0.1, DAY_SECONDS).optional(),
    output_limit: wholeNumber(1, 64 * 1024 * 1024).default(4 * 1024 * 1024),
    retention: secondsSchema(1, 36_500 * DAY_SECONDS).optional(),
  }),
  workflows: section({
    lifetime: secondsSchema(1, 3650 * DAY_SECONDS).default(7 * DAY_SECONDS),
    keep_deleted: secondsSchema(0, 3650 * DAY_SECONDS).default(0),
    retries: wholeNumber(0, 100).default(2),
    storage_urls: listOf(
      z.string().regex(/^https?:\/\/[^/@]+(\/.*)?$/, "must be an http or https URL"),
    ).default([]),
  }),
  storage: section({ file_limit: wholeNumber(1, 2 ** 40).default(2 ** 30) }),
  grid: section({
    ca_dir: filePath.optional(),
    org: orgSchema.default(DEFAULT_ORG),
    accounting_readers: z
      .union([z.string().transform((one) => [one]), z.array(z.string())])
      .default([]),
    vos: z
      .record(
        z.string(),
        z.strictObject({
          signers: z.array(z.string().regex(/^\//, "must be an absolute path")).min(1),
          admins: z.array(z.string()).optional(),
        }),
      )
      .default({}),
  }),
  balancing: section({
    sasp_port: port,
    draft_port: port,
    agent_port: port,
    org: orgSchema.default(DEFAULT_ORG),
    allow: ranges.default(LOOPBACK),
    client_ca: filePath.optional(),
    balancers: z
      .record(z.string(), z.string().regex(/^\//, "must be a subject in slash form"))
      .default({}),
    probe_allow: ranges.default([]),
    interval: secondsSchema(0.05, 3600).default(5),
    smoothing: secondsSchema(0, 3600).default(15),
    slow_start: secondsSchema(0, 3600).default(30),
    max_weight: wholeNumber(10, 65_535).default(100),
    listening: secondsSchema(0.1, 3600).default(10),
    keep_lost: secondsSchema(0.1, 3650 * DAY_SECONDS).default(600),
    message_timeout: secondsSchema(0.1, 3600).default(30),
  }),
  kernels: section({
    idle_timeout: secondsSchema(0, 3650 * DAY_SECONDS).default(3600),
    tunnel_timeout: secondsSchema(0.1, 20 * DAY_SECONDS).default(4 * 3600),
    exec_timeout: secondsSchema(0.1, 20 * DAY_SECONDS).optional(),
    ping_interval: secondsSchema(0.05, 3600).default(20),
    per_user: wholeNumber(1, 100_000).default(30),
    rate_limit: wholeNumber(1, 1_000_000_000).default(30_000),
    keep_logs: secondsSchema(DAY_SECONDS, 3650 * DAY_SECONDS).default(30 * DAY_SECONDS),
  }),
  cloud: cloudSection,
  pools: section({ interval: secondsSchema(0.05, 600).default(5) }),
  limits: section({ requests_per_second: wholeNumber(1, 1_000_000).default(2000) }),
  log: section({ level: logLevel.default("info"), file: filePath.optional() }),
});

type Parsed = z.output<typeof serverSettings>;

/** The server's configuration, and the token under which it is injected. */
export abstract class Settings {
  abstract readonly data_dir: string;
  abstract readonly bind: string;
  abstract readonly advertise?: string;
  abstract readonly free_ports: boolean;
  abstract readonly recover_admin: boolean;
  abstract readonly http: Parsed["http"];
  abstract readonly https: Parsed["https"];
  abstract readonly zeromq: Parsed["zeromq"];
  abstract readonly stores: Parsed["stores"];
  abstract readonly heartbeat: Parsed["heartbeat"];
  abstract readonly jobs: Parsed["jobs"];
  abstract readonly workflows: Parsed["workflows"];
  abstract readonly storage: Parsed["storage"];
  abstract readonly grid: Parsed["grid"];
  abstract readonly balancing: Parsed["balancing"];
  abstract readonly kernels: Parsed["kernels"];
  abstract readonly cloud: Parsed["cloud"];
  abstract readonly pools: Parsed["pools"];
  abstract readonly limits: Parsed["limits"];
  abstract readonly log: Parsed["log"];
}

export async function loadServerSettings(sources: SettingSources): Promise<Settings> {
  const settings = await loadSettings(serverSettings, sources);
  return { ...settings, data_dir: settings.data_dir ?? defaultDataDir() };
}

/** The longest that it can take to notice that a node has fallen silent. */
export function downDetectionSeconds({ heartbeat }: Settings): number {
  return heartbeat.interval * (heartbeat.offline_threshold + 1);
}
