import { decodeText } from "./text";

/** Room for Azure's 65,535 bytes in UTF-16. */
export const MAX_CUSTOM_DATA_FILE_BYTES = 256 * 1024;

/** A script runs only as UTF-8 with plain line feeds. Anything else, such as gzip, is left as it is. */
export function customDataFrom(bytes: Buffer): Buffer {
  try {
    const text = decodeText(bytes);
    return text.startsWith("#") ? Buffer.from(text.replace(/\r\n?/g, "\n")) : bytes;
  } catch {
    return bytes;
  }
}
