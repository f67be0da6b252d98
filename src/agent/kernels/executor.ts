import { Link } from "../../core/link";
import { messageOf } from "../../core/refusal";
import type { BatchSteps, Calls } from "../../wire/kernel-protocol";
import { exitCodeOf, type Output } from "../supervisor";
import type { Image } from "./images";
import { Interpreter, type Verdict } from "./interpreter";
import { PythonInterpreter } from "./python-interpreter";
import { RunOutput } from "./run-output";
import type { Sandbox } from "./sandbox";
import { ShellInterpreter } from "./shell-interpreter";

const NOT_RUN = 127;
const INTERRUPTED = 130;
const RUNNER_FAULT = -1;

/** Runs code in one sandbox, one run after another. */
export class Executor {
  private queue: Promise<unknown> = Promise.resolve();
  private abandoned = false;
  private interpreter?: Interpreter;
  /** Interrupts the run that is under way. */
  private stopRun?: () => void;

  constructor(
    private readonly image: Image,
    private readonly sandbox: Sandbox,
    private readonly log: Output,
    private readonly overran: () => void,
  ) {}

  /** One link is one run. A run whose link closes is interrupted, or never begun. */
  async execute(link: Link, request: Calls["execute"][0]): Promise<void> {
    const output = new RunOutput(link);
    const verdict = await this.inTurn(async () => {
      if (link.closing || this.abandoned) return { exitCode: INTERRUPTED };
      const interrupt = (): void => this.interrupt();
      link.closed.addEventListener("abort", interrupt);
      const overran = (): void => {
        output.flush({ status: "exec-timeout" });
        this.overran();
      };
      const timer = request.limitSeconds && setTimeout(overran, request.limitSeconds * 1000);
      try {
        return await (request.mode === "query"
          ? this.query(link, request.code, output)
          : this.batch(request.steps, output));
      } catch (error) {
        output.add(["stderr", `muster: ${messageOf(error)}\n`]);
        return { exitCode: RUNNER_FAULT };
      } finally {
        link.closed.removeEventListener("abort", interrupt);
        clearTimeout(timer);
        this.stopRun = undefined;
      }
    });
    output.flush(this.abandoned ? {} : { status: "finished", ...verdict });
  }

  /** The kernel is ending, so how a run's processes die is not its result. */
  abandon(): void {
    this.abandoned = true;
  }

  interrupt(): void {
    this.stopRun?.();
  }

  /** Nothing is offered while code runs, since the answer would come too late to be of use. */
  complete(code: string): Promise<string[]> {
    return this.stopRun ? Promise.resolve([]) : this.inTurn(() => this.living().complete(code));
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => undefined);
    return result;
  }

  private living(): Interpreter {
    const Kind = this.image.interpreter === "python" ? PythonInterpreter : ShellInterpreter;
    if (this.interpreter?.exited !== false)
      this.interpreter = new Kind(this.sandbox, this.image, this.log);
    return this.interpreter;
  }

  private async query(link: Link, code: string, output: RunOutput): Promise<Verdict> {
    const interpreter = this.living();
    this.stopRun = () => void interpreter.interrupt();
    const over = new AbortController();
    const verdict = interpreter.run(code, output).finally(() => over.abort());
    for (let line; (line = await link.next(over.signal)) !== undefined && !over.signal.aborted;) {
      interpreter.answer(line.toString());
    }
    return verdict;
  }

  private async batch(steps: BatchSteps, output: RunOutput): Promise<Verdict> {
    const { image } = this;
    const defaults = {
      ...image,
      exec:
        image.exec ??
        (image.interpreter === "python" ? `${image.python} -u main.py` : "sh main.sh"),
    };
    let interrupted = false;
    this.stopRun = () => {
      interrupted = true;
      output.source?.signal("INT");
    };
    const step = async (name: keyof BatchSteps): Promise<number> => {
      const command = steps[name] === "*" ? defaults[name] : steps[name];
      if (!command) return 0;
      output.source = this.sandbox.spawn(["sh", "-c", command], { output: output.bytes });
      return exitCodeOf(await output.source.exited);
    };

    for (const name of ["clean", "build"] as const) {
      const exitCode = await step(name);
      output.flush({ status: `${name}-finished`, exitCode });
      if (interrupted) return { exitCode: INTERRUPTED };
      if (name === "build" && exitCode !== 0) return { exitCode: NOT_RUN };
    }
    return { exitCode: await step("exec") };
  }
}
