import { randomUUID } from "node:crypto";
import { Injectable } from "@nestjs/common";
import { Lifetime } from "../core/lifetime";
import { Payloads } from "../core/payloads";
import { Runner } from "../core/runner";
import { file } from "./domain/file";

/** Each upload has a note here, naming its file, until the log has taken or refused its content. */
const NOTES = "upload";

const contentOf = (upload: string): string => `file/${upload}`;

/** Files' content on its way into the store. What no file comes to own is removed, even after a kill. */
@Injectable()
export class Uploads {
  constructor(
    private readonly runner: Runner,
    private readonly payloads: Payloads,
    private readonly lifetime: Lifetime,
  ) {}

  /** Clears up after an earlier server. No upload may begin before it resolves. */
  async start(): Promise<void> {
    for (const [upload, id] of await this.payloads.getAll(NOTES)) {
      void this.lifetime.run("clear up after an upload", async () => {
        const present = await this.runner.read(file, id.toString(), ({ payload }) => payload);
        this.end(upload, present === contentOf(upload) ? undefined : contentOf(upload));
      });
    }
  }

  /** @param record Logs the file, and resolves with the content that it had before. */
  async take(
    id: string,
    content: AsyncIterable<Buffer>,
    record: (payload: string, size: number) => Promise<string | undefined>,
  ): Promise<void> {
    const upload = randomUUID();
    const payload = contentOf(upload);
    const size = await this.payloads
      .put(`${NOTES}/${upload}`, Buffer.from(id))
      .then(() => this.payloads.putStream(payload, content))
      .catch((error: unknown) => {
        this.end(upload, payload);
        throw error;
      });
    // An append that seems to fail may yet arrive, so then the note stays for the next start.
    this.end(upload, await record(payload, size));
  }

  /** In the background, since on a full disk even this must wait for room. */
  private end(upload: string, unwanted: string | undefined): void {
    void this.lifetime.run("remove a file's content", async () => {
      if (unwanted) await this.payloads.remove(unwanted);
      await this.payloads.remove(`${NOTES}/${upload}`);
    });
  }
}
