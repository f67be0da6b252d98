/** A ZeroMQ socket allows one `send` at a time. This lets callers hand over a message and go on. */
export class SendQueue<Message> {
  private waiting: Message[] = [];
  private sending?: Promise<void>;

  constructor(
    private readonly socket: { send(message: Message): Promise<void> },
    private readonly dropped: (error: unknown) => void,
  ) {}

  push(message: Message): void {
    this.waiting.push(message);
    this.sending ??= this.drain();
  }

  async flushed(): Promise<void> {
    await this.sending;
  }

  private async drain(): Promise<void> {
    await Promise.resolve();
    while (this.waiting.length > 0) {
      for (const message of this.waiting.splice(0)) {
        try {
          await this.socket.send(message);
        } catch (error) {
          this.dropped(error);
        }
      }
    }
    this.sending = undefined;
  }
}
