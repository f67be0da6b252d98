import { Bell } from "../../core/bell";
import type { ConsoleItem, RunFrame } from "../../wire/kernel-protocol";
import type { Channel } from "../../wire/node-protocol";
import { exitCodeOf, type Output } from "../supervisor";
import { RunOutput } from "./run-output";
import type { Child, Sandbox } from "./sandbox";

export type Verdict = Pick<RunFrame, "exitCode" | "raised">;

/** A program that runs one piece of code after another, and keeps its state between them. */
export abstract class Interpreter {
  protected readonly child: Child;
  private current?: { output: RunOutput; finish(verdict: Verdict): void };
  private begun = false;
  private readonly changed = new Bell();
  exited = false;

  /** @param log Takes what is printed between runs. */
  constructor(
    sandbox: Sandbox,
    argv: readonly string[],
    private readonly log: Output,
  ) {
    this.child = sandbox.spawn(argv, {
      writable: true,
      output: (channel, data) => this.heard(channel, data),
    });
    void this.child.exited.then((exit) => {
      this.exited = true;
      const exitCode = exitCodeOf(exit);
      const why = exit.reason ?? `the interpreter exited with ${exitCode}, and its state is lost`;
      this.print(["stderr", `muster: ${why}\n`]);
      this.finish({ exitCode });
    });
  }

  run(code: string, output: RunOutput): Promise<Verdict> {
    output.source = this.child;
    return new Promise((finish) => {
      this.current = { output, finish };
      this.submit(code);
    });
  }

  /** The answer to a prompt. */
  abstract answer(line: string): void;

  abstract complete(code: string): Promise<string[]>;

  /** A signal before the code has begun would be lost, or would end the interpreter itself. */
  async interrupt(): Promise<void> {
    const { current } = this;
    while (current && this.current === current && !this.begun) await this.changed.next();
    if (current && this.current === current) this.child.signal("INT");
  }

  protected abstract submit(code: string): void;

  protected abstract heard(channel: Channel, data: Buffer): void;

  protected began(): void {
    this.begun = true;
    this.changed.ring();
  }

  protected printBytes(channel: Channel, data: Buffer): void {
    (this.current?.output.bytes ?? this.log)(channel, data);
  }

  protected print(item: ConsoleItem): void {
    if (this.current) this.current.output.add(item);
    else if (typeof item[1] === "string") this.log("stdout", Buffer.from(item[1]));
  }

  protected prompt(isPassword: boolean): void {
    this.current?.output.flush({ status: "waiting-input", options: { is_password: isPassword } });
  }

  protected finish(verdict: Verdict): void {
    this.child.hold(false);
    this.current?.finish(verdict);
    [this.current, this.begun] = [undefined, false];
    this.changed.ring();
  }
}
