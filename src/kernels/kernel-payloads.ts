import { Injectable } from "@nestjs/common";
import type { KernelDoc } from "../../projections/kernels";
import { DocumentStore } from "../core/document-store";
import { payloadChunks, Payloads } from "../core/payloads";
import type { KernelSpec } from "../wire/kernel-protocol";

const LOGS = "kernel-log";

export type KernelInputs = Pick<KernelSpec, "env" | "command">;

/** What kernels keep outside the log. `key` is `ORG/ID`. */
@Injectable()
export class KernelPayloads {
  constructor(
    private readonly payloads: Payloads,
    private readonly store: DocumentStore,
  ) {}

  putInputs(key: string, inputs: KernelInputs): Promise<void> {
    return this.payloads.putJson(`kernel/${key}`, inputs);
  }

  inputs(key: string): Promise<KernelInputs | undefined> {
    return this.payloads.getJson(`kernel/${key}`);
  }

  dropInputs(key: string): Promise<void> {
    return this.payloads.remove(`kernel/${key}`);
  }

  keepInputsOf(live: ReadonlyMap<string, unknown>): Promise<void> {
    return this.payloads.sweep("kernel", (key) => live.has(key));
  }

  putLog(doc: KernelDoc, log: Buffer): Promise<void> {
    return this.payloads.put(logKey(doc), log);
  }

  async log(doc: KernelDoc): Promise<string> {
    return (await this.payloads.get(logKey(doc))).toString();
  }

  /** Logs are filed by the day of the kernel's creation, so that the oldest come first. */
  async dropLogsBefore(day: string): Promise<void> {
    for (;;) {
      const [first] = await this.store.scan(payloadChunks, { prefix: `${LOGS}/`, limit: 1 });
      const oldest = first?.id.split("/")[1];
      if (oldest === undefined || oldest >= day) return;
      await this.payloads.remove(`${LOGS}/${oldest}`);
    }
  }
}

const logKey = ({ createdAt, org, id }: KernelDoc): string =>
  `${LOGS}/${createdAt.slice(0, 10)}/${org}/${id}`;
