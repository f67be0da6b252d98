import { stringify } from "csv-stringify/sync";

/** With a header, and with no cell that a spreadsheet would take for a formula. */
export async function* csvRows(
  columns: readonly string[],
  pages: AsyncIterable<object[]>,
): AsyncGenerator<string> {
  yield `${columns.join()}\r\n`;
  for await (const rows of pages)
    yield stringify(rows, { columns, escape_formulas: true, record_delimiter: "windows" });
}
