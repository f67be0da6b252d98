import { Injectable } from "@nestjs/common";
import { randomUUID } from "node:crypto";
import { Lifetime } from "../core/lifetime";
import type { ReadModelStatus } from "../core/read-model";
import { ReadModels } from "../core/read-models";
import { messageOf } from "../core/refusal";

export interface RebuildStatus {
  /** The latest rebuild since this server became active. */
  readonly rebuild?: { readonly id: string; state: "running" | "done" | "failed"; error?: string };
  readonly projections: readonly ReadModelStatus[];
}

/** One rebuild at a time, which goes on without whoever asked for it. */
@Injectable()
export class Rebuilds {
  private latest: RebuildStatus["rebuild"];

  constructor(
    private readonly readModels: ReadModels,
    private readonly lifetime: Lifetime,
  ) {}

  get status(): RebuildStatus {
    return { rebuild: this.latest, projections: this.readModels.status };
  }

  /** Joins the one that is running, if there is one. */
  start(): void {
    if (this.latest?.state === "running") return;
    const rebuild: RebuildStatus["rebuild"] = (this.latest = {
      id: randomUUID(),
      state: "running",
    });
    void this.lifetime.run("rebuild the read models", () =>
      this.readModels.rebuild().then(
        () => (rebuild.state = "done"),
        (error: unknown) => Object.assign(rebuild, { state: "failed", error: messageOf(error) }),
      ),
    );
  }
}
