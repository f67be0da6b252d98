import { Controller, Header } from "@nestjs/common";
import { collectDefaultMetrics, Registry } from "prom-client";
import { DocumentStore } from "../core/document-store";
import { EventLog } from "../core/event-log";
import { Route } from "../core/http/route";
import { ReadModels } from "../core/read-models";
import { Refusal } from "../core/refusal";
import { OpenApi } from "./openapi";

/** For supervisors and monitoring. Nothing here names an organisation, a user or a node. */
@Controller()
export class OperationsController {
  private document?: object;

  constructor(
    private readonly log: EventLog,
    private readonly documents: DocumentStore,
    private readonly readModels: ReadModels,
    private readonly metrics: Registry,
    private readonly openApi: OpenApi,
  ) {
    // Sampling the event loop's delay every 10 ms would keep an idle server awake.
    collectDefaultMetrics({ register: metrics, eventLoopMonitoringPrecision: 100 });
  }

  @Route("GET", "healthz", { needs: "anyone", summary: "Say that the process is running" })
  health() {
    return { status: "ok" };
  }

  @Route("GET", "readyz", { needs: "anyone", summary: "Say whether the server can do its work" })
  async readiness() {
    await Promise.all([this.log.head(), this.documents.ping()]);
    const stopped = this.readModels.status.find(({ healthy }) => !healthy);
    if (stopped) throw new Refusal("unavailable", `The read model ${stopped.name} has stopped.`);
    return { status: "ready" };
  }

  @Route("GET", "metrics", { needs: "anyone", summary: "Get metrics in Prometheus's format" })
  @Header("content-type", Registry.PROMETHEUS_CONTENT_TYPE)
  prometheus() {
    return this.metrics.metrics();
  }

  @Route("GET", "openapi.json", { needs: "anyone", summary: "Get this document" })
  openApiDocument() {
    return (this.document ??= this.openApi.document());
  }
}
