import { randomBytes } from "node:crypto";
import { Injectable } from "@nestjs/common";
import { CommandBus } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { Deadlines } from "../../core/deadlines";
import { Refusal } from "../../core/refusal";
import { addToConsole, type ConsoleItem, type RunFrame } from "../../wire/kernel-protocol";
import { RunCode } from "../commands/run-code.command";
import { Execution, isLast } from "../execution";
import { type RunBody, runRequest } from "./requests";

const POLL_MS = 2000;
/** Time for someone to answer a prompt. A run that is not polled for this long is interrupted. */
const ABANDONED_MS = 10 * 60_000;
const MOST_CHARACTERS = 1024 * 1024;
const VANISHED = 130;

/** Runs for clients that have no WebSockets, by their user and `runId`. */
@Injectable()
export class PolledRuns {
  private readonly runs = new Map<string, Promise<Execution>>();

  constructor(
    private readonly commands: CommandBus,
    private readonly deadlines: Deadlines,
  ) {}

  knows(caller: Caller, runId: string | undefined): boolean {
    return [...this.runs.keys()].some(
      (key) => key.startsWith(`${caller.actor} `) && key.endsWith(` ${runId}`),
    );
  }

  async step(caller: Caller, doc: KernelDoc, body: RunBody) {
    const { mode, code } = body;
    const runId = body.runId || randomBytes(8).toString("hex");
    const key = `${caller.actor} ${doc.id} ${runId}`;
    if (mode === "query" || mode === "batch") {
      if (this.runs.has(key)) throw new Refusal("conflict", `The run ${runId} is still under way.`);
      this.runs.set(key, this.commands.execute(new RunCode(caller, doc, runRequest(body))));
    }
    const run = await this.runs.get(key)?.catch((error: unknown) => {
      this.runs.delete(key);
      throw error;
    });
    if (!run)
      throw new Refusal(
        "not_found",
        `No run ${runId} is under way. It has ended, or the server has restarted.`,
      );
    const forget = (): void => {
      this.runs.delete(key);
      this.deadlines.cancel(key);
      run.attachment.end();
    };
    this.deadlines.set(key, Date.now() + ABANDONED_MS, forget);
    if (mode === "input" && !(await run.answer(code)))
      throw new Refusal("conflict", "The run is not waiting for input.");
    const frame = await gather(run);
    if (isLast(frame)) forget();
    return { runId, ...frame, files: [] };
  }
}

/** Output for a while, or up to the next change of status. */
async function gather(run: Execution): Promise<RunFrame> {
  const console: ConsoleItem[] = [];
  const patience = AbortSignal.timeout(POLL_MS);
  const plain: RunFrame = { status: "continued", console, exitCode: null, options: null };
  for (let size = 0; size < MOST_CHARACTERS && !patience.aborted;) {
    const frame = await run.next(patience);
    if (!frame) break;
    if ("msg" in frame) {
      addToConsole(console, ["stderr", `muster: ${frame.msg}\n`]);
      return { ...plain, status: "finished", exitCode: VANISHED };
    }
    for (const item of frame.console) {
      addToConsole(console, item);
      size += String(item[1]).length + 16;
    }
    if (frame.status !== "continued") return { ...frame, console };
  }
  return plain;
}
