import { writeJson } from "../config/files";
import { adminProfileIn } from "../config/locations";
import type { Logger } from "../config/logging";
import type { Profile } from "../config/profile";
import { backOff } from "../core/back-off";
import { pause } from "../core/bell";
import { Lifetime } from "../core/lifetime";
import { StoreUnavailable } from "../core/refusal";
import { Sessions } from "../core/sessions";
import { Administrator } from "./administrator";
import type { Foundations } from "./app.module";
import { createApplication, startApplication, stopApplication } from "./application";
import type { CertificateAuthority } from "./certificate-authority";
import { openInstallation } from "./installation";
import { acquireLease, holderId, type Lease } from "./lease";
import type { Endpoints, Listeners } from "./listeners";
import type { Tls } from "./tls";

export interface ActiveServer {
  readonly endpoints: Endpoints;
  /** Absent if the first administrator has been revoked or replaced. */
  readonly profile?: Profile;
  readonly firstStart: boolean;
  /** Aborts when the server is to stop, or another has taken over. */
  readonly ended: AbortSignal;
  /** Writes `admin.json` and `endpoints.json`, which tell scripts that the server is ready. */
  announce(): void;
}

export type WhileActive = (server: ActiveServer) => Promise<void>;

interface Site {
  readonly authority: CertificateAuthority;
  readonly listeners: Listeners;
  readonly endpoints: Endpoints;
  readonly tls: Tls;
  /** @param more The endpoints that are open only while the server is active. */
  publish(more?: object): void;
}

/** A server's turns of standing by and of being active. Each active term starts from the log. */
export class Terms {
  private lastExcuse?: string;

  constructor(
    private readonly parts: Omit<Foundations, "fence">,
    private readonly site: Site,
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
  ) {}

  async run(whileActive: WhileActive): Promise<void> {
    const { settings, stores, keys } = this.parts;
    const holder = holderId(settings.data_dir);
    const standingBy = (host: string): void => {
      if (this.excuse(`This server is standing by. The active one is on ${host}.`))
        this.site.publish();
    };
    for (let failures = 0; !this.signal.aborted; failures++) {
      try {
        // Asked before the lease is taken too, so that a server that cannot work deposes nobody.
        await openInstallation(stores, keys.installation);
        const leaseMs = settings.stores.lease * 1000;
        const lease = await acquireLease({
          stores,
          holder,
          leaseMs,
          signal: this.signal,
          standingBy,
        });
        if (lease) await this.term(lease, whileActive).finally(() => lease.release());
        failures = 0;
      } catch (error) {
        if (!(error instanceof StoreUnavailable)) throw error;
        if (!this.signal.aborted) this.excuse(error.message);
        await pause(backOff(failures, 200, 3000), this.signal);
      }
    }
  }

  private async term(lease: Lease, whileActive: WhileActive): Promise<void> {
    const { parts, site, logger } = this;
    const { listeners, endpoints } = site;
    const dataDir = parts.settings.data_dir;
    const ended = AbortSignal.any([this.signal, lease.lost]);
    if (ended.aborted) return;
    const installation = await openInstallation(parts.stores, parts.keys.installation);
    const app = await createApplication({ ...parts, fence: lease }, logger);
    // Catching up with a long log must not hold up a stop.
    const interrupt = (): void => void app.get(Lifetime).end();
    try {
      ended.addEventListener("abort", interrupt);
      await startApplication(app, installation, site.tls);
      const { firstStart, credentials } = await app.get(Administrator).ensure(site.authority);
      ended.removeEventListener("abort", interrupt);

      const fastify = app.getHttpAdapter().getInstance();
      listeners.serve((request, response) => fastify.routing(request, response));
      this.lastExcuse = undefined;
      const profile = credentials && {
        url: endpoints.https,
        ...credentials,
        caFile: site.tls.anchorFile,
      };
      const announce = (): void => {
        if (profile) writeJson(adminProfileIn(dataDir), profile);
        site.publish({
          sasp: listeners.localAddress("balancing.sasp_port"),
          saspDraft: listeners.localAddress("balancing.draft_port"),
          agentCheck: listeners.localAddress("balancing.agent_port"),
        });
        logger.info({ ...endpoints, dataDir }, "Muster is ready");
      };
      await whileActive({ endpoints, profile, firstStart, ended, announce });
    } finally {
      ended.removeEventListener("abort", interrupt);
      if (lease.lost.aborted) logger.warn("Another server has taken over.");
      const drained = listeners.withdraw("This server is no longer the active one.");
      app.get(Sessions).closeAll();
      await drained;
      await stopApplication(app);
    }
  }

  /** Returns true, and logs it, if the reason for not serving is a new one. */
  private excuse(text: string): boolean {
    this.site.listeners.excuse = text;
    if (text === this.lastExcuse) return false;
    this.logger.warn((this.lastExcuse = text));
    return true;
  }
}
