/** Runs a decider as the runner does, without a log or a clock. */
export class Scenario {
  state;
  readonly history = [];

  constructor(
    private readonly decider,
    public now = 1_000_000,
  ) {
    this.state = decider.initialState();
  }

  /** The command's own events, and those that follow by themselves. */
  when(command) {
    return this.apply(this.decider.decide(command, this.state, this.now));
  }

  /** Lets time pass, acting on every deadline on the way. */
  after(seconds: number) {
    const end = this.now + seconds * 1000;
    const events = [];
    for (let at; (at = this.decider.deadline(this.state)) <= end;) {
      this.now = Math.max(this.now, at);
      const caused = this.apply(this.decider.expire(this.state, this.now));
      if (caused.length === 0) throw new Error(`The deadline ${at} causes nothing, and would spin`);
      events.push(...caused);
    }
    this.now = end;
    return events;
  }

  private apply(first) {
    const before = this.history.length;
    let events = first;
    do {
      for (const event of events) {
        // Through JSON, as from the log.
        const stored = JSON.parse(JSON.stringify(event));
        this.history.push(stored);
        this.state = this.decider.evolve(this.state, stored);
      }
      events = this.decider.advance?.(this.state, this.now) ?? [];
    } while (events.length > 0);
    return this.history.slice(before);
  }
}

/** An aggregate to which these commands have happened. */
export function given(decider, ...commands) {
  const scenario = new Scenario(decider);
  for (const command of commands) scenario.when(command);
  return scenario;
}

export const types = (events) => events.map(({ type }) => type);

export const refusal = (kind: string, message: RegExp) =>
  expect.objectContaining({ kind, message: expect.stringMatching(message) });
