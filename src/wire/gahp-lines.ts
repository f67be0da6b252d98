/** The Grid ASCII Helper Protocol's lines. */

export const MAX_LINE_BYTES = 1024 * 1024;

const [LF, CR, SPACE, BACKSLASH] = Buffer.from("\n\r \\");

/** Cuts a stream into lines of fields. A backslash makes any byte literal, a line feed too. */
export class LineReader {
  private fields: string[] = [];
  private field: number[] = [];
  private size = 0;
  private escaped = false;

  /** A line that is too long comes out with no fields. */
  *push(bytes: Buffer): Generator<string[]> {
    for (const byte of bytes) {
      const literal = this.escaped;
      this.escaped = !literal && byte === BACKSLASH;
      const fits = ++this.size <= MAX_LINE_BYTES;
      if (!literal && (byte === SPACE || byte === LF)) {
        if (this.field.length > 0) this.fields.push(Buffer.from(this.field).toString());
        this.field = [];
        if (byte === SPACE) continue;
        yield fits ? this.fields : [];
        this.fields = [];
        this.size = 0;
      } else if (fits && (literal || (byte !== BACKSLASH && byte !== CR))) {
        this.field.push(byte);
      }
    }
  }
}

/** Always exactly one field on one line, since the gridmanager dies of any other count. */
export function escapeField(text: string): string {
  return text.replace(/[\0-\x1f\x7f]+/g, " ").replace(/[ \\]/g, "\\$&") || "NULL";
}
