import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { number } from "./format";

const STEP = 50;

interface Props<Row> {
  readonly rows: readonly Row[];
  readonly keyOf: (row: Row) => string;
  /** By heading. */
  readonly columns: Readonly<Record<string, (row: Row) => ComponentChildren>>;
  readonly empty: ComponentChildren;
  /** Fetches more rows, if the server has any. */
  readonly more?: (() => void) | false;
}

/** It draws a long list a part at a time. */
export function Table<Row>({ rows, keyOf, columns, empty, more }: Props<Row>) {
  const [shown, setShown] = useState(STEP);
  if (rows.length === 0) return <>{empty}</>;
  const cells = Object.entries(columns);
  const showMore = (): void => {
    setShown(shown + 2 * STEP);
    if (more) more();
  };
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {cells.map(([heading]) => (
              <th key={heading} scope="col">
                {heading}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row) => (
            <tr key={keyOf(row)}>
              {cells.map(([heading, cell]) => (
                <td key={heading}>{cell(row)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {(rows.length > shown || more) && (
        <button class="more" onClick={showMore}>
          Show more{!more && ` (${number(shown)} of ${number(rows.length)})`}
        </button>
      )}
    </div>
  );
}

/** How many rows to fetch, and the way to ask for more. */
export function useLimit(first = STEP): [number, () => void] {
  const [limit, setLimit] = useState(first);
  return [limit, () => setLimit(limit + 2 * STEP)];
}
