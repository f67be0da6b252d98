/** The last bytes of a stream, in constant memory, by their offsets in the whole of it. */
export class Scrollback {
  private readonly ring: Buffer;
  end = 0;

  constructor(size: number) {
    this.ring = Buffer.allocUnsafeSlow(size);
  }

  get start(): number {
    return Math.max(0, this.end - this.ring.length);
  }

  write(bytes: Buffer): void {
    for (let done = 0; done < bytes.length;) {
      const copied = bytes.copy(this.ring, this.end % this.ring.length, done);
      done += copied;
      this.end += copied;
    }
  }

  /** A copy of up to `most` bytes. `from` must not be before `start`. */
  read(from = this.start, most = Infinity): Buffer {
    const { ring } = this;
    const [at, length] = [from % ring.length, Math.min(most, this.end - from)];
    const head = ring.subarray(at, at + length);
    return Buffer.concat([head, ring.subarray(0, length - head.length)]);
  }
}
