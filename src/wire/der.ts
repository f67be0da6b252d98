import { Constructed, fromBER, ObjectIdentifier, UTCTime, type AsnType } from "asn1js";

/** One ASN.1 value, to be walked by position. Whatever is not where it should be throws. */
export class Der {
  private constructor(private readonly block: AsnType) {}

  static parse(bytes: Uint8Array): Der {
    const { offset, result } = fromBER(bytes);
    if (offset !== bytes.length) throw new Error("it is not well-formed DER");
    return new Der(result);
  }

  /** The identifier octet: 0x30 for a sequence, 0xa0 for an explicit [0], and so on. */
  get tag(): number {
    return this.raw[0] ?? 0;
  }

  /** With its tag and length, as it was signed. */
  get raw(): Buffer {
    return Buffer.from(this.block.valueBeforeDecodeView);
  }

  get content(): Buffer {
    return this.raw.subarray(this.block.idBlock.blockLength + this.block.lenBlock.blockLength);
  }

  get items(): Der[] {
    if (!(this.block instanceof Constructed)) throw new Error("a sequence is missing");
    return this.block.valueBlock.value.map((item) => new Der(item));
  }

  /** Goes down by position; a negative one counts from the end. */
  at(...path: number[]): Der {
    return path.reduce<Der>((outer, index) => {
      const inner = outer.items.at(index);
      if (!inner) throw new Error("a field is missing");
      return inner;
    }, this);
  }

  find(tag: number): Der | undefined {
    return this.items.find((item) => item.tag === tag);
  }

  get oid(): string {
    if (!(this.block instanceof ObjectIdentifier)) throw new Error("an identifier is missing");
    return this.block.getValue();
  }

  /** Either kind of time, in milliseconds since the epoch. */
  get time(): number {
    const time = this.block instanceof UTCTime ? this.block.toDate().getTime() : NaN;
    if (Number.isNaN(time)) throw new Error("a time is missing");
    return time;
  }

  /** A small count. A negative or huge one counts as none at all. */
  get count(): number {
    const { content } = this;
    return content.length <= 4 ? Math.max(0, content.readIntBE(0, content.length)) : 0;
  }
}

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  sequence: 0x30,
  utcTime: 0x17,
  time: 0x18,
} as const;
