import { randomBytes } from "node:crypto";

/**
 * Settings for real servers, if `MUSTER_TEST_ESDB_URL` or `MUSTER_TEST_MONGODB_URL` names one. Each
 * call gives a new namespace and database, which are left behind: use servers that are thrown away.
 */
export function realStores() {
  const { MUSTER_TEST_ESDB_URL: events, MUSTER_TEST_MONGODB_URL: documents } = process.env;
  const name = `test_${randomBytes(6).toString("hex")}`;
  return {
    ...(events && {
      "stores.events": `${events}${events.includes("?") ? "&" : "?"}namespace=${name}`,
    }),
    ...(documents && { "stores.documents": documents.replace(/(\/\/[^/?]*)[^?]*/, `$1/${name}`) }),
  };
}

/** Starts both stand-ins, and gives the settings that point a server at them. */
export async function standIns() {
  const events = await (await import("../stand-ins/eventstoredb")).EventStoreDbStandIn.start();
  const documents = await (await import("../stand-ins/mongodb")).MongoDbStandIn.start();
  return {
    events,
    documents,
    settings: { "stores.events": events.url, "stores.documents": documents.url },
  };
}

/** In Jest's `stores` project every server is put on real stores, or else on the stand-ins. */
export async function projectStores() {
  return globalThis["ON_PRODUCTION_STORES"]
    ? { ...(await standIns()).settings, ...realStores() }
    : {};
}
