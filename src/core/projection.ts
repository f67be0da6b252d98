import type { Collection } from "./document-store";
import type { Recorded } from "./events";

/** What an event does to a read model. `update` returns nothing to delete its document. */
export type Change<Doc> =
  | { readonly id: string; readonly update: (doc: Doc | undefined) => Doc | undefined }
  | { readonly removePrefix: string };

/** A read model: events in, documents out. It makes at most one change per document and event. */
export interface Projection<Doc> extends Collection<Doc> {
  /** Raise it when the documents or indexes change, and the read model is built anew. */
  readonly version: number;
  project(event: Recorded): Change<Doc>[];
}

export function put<Doc>(id: string, doc: NoInfer<Doc>): Change<Doc> {
  return { id, update: () => doc };
}

/** Changes some fields of a document, if it exists. */
export function patch<Doc extends object>(
  id: string,
  fields: NoInfer<Partial<Doc> | ((doc: Doc) => Partial<Doc>)>,
): Change<Doc> {
  return {
    id,
    update: (doc) => doc && { ...doc, ...(typeof fields === "function" ? fields(doc) : fields) },
  };
}

export function remove<Doc>(id: string): Change<Doc> {
  return { id, update: () => undefined };
}

/** Makes a change to documents that are held in memory. */
export function applyTo<Doc>(docs: Map<string, Doc>, change: Change<Doc>): void {
  if ("removePrefix" in change) {
    for (const id of docs.keys()) if (id.startsWith(change.removePrefix)) docs.delete(id);
    return;
  }
  const doc = change.update(docs.get(change.id));
  if (doc === undefined) docs.delete(change.id);
  else docs.set(change.id, doc);
}
