/**
 * Decodes text as editors and shells really save it: UTF-8 or UTF-16, with or without a byte-order
 * mark, with any line ending. Other encodings cannot be told apart, so they are refused.
 */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf("\ufffd")).split("\n").length;
    throw new Error(`line ${line} is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
  return text.replace(/^\ufeff+/, "").replace(/\r+\n|\r/g, "\n");
}

function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if (third === 0 && (fourth === 0 ? second === 0 || second === 0xfe : first === 0 && !second)) {
    throw new Error("it is UTF-32 or not text; save it as UTF-8");
  }
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

/** `JSON.parse`, with a message that gives the place and quotes none of the text. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (text.trim() === "") throw new Error("it is empty");
    const position = /position (\d+)/.exec(String(error))?.[1];
    const line = position && text.slice(0, Number(position)).split("\n").length;
    throw new Error(`it is not valid JSON${line ? ` (line ${line})` : ""}`);
  }
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Orders by code unit, as the document stores do for ASCII. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** `dataDir`, `data-dir` and `DATA_DIR` all mean `data_dir`. */
export function canonicalKey(key: string): string {
  return key.toLowerCase().replace(/[-_\s]/g, "");
}
