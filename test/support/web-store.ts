import http from "node:http";
import { cleanUp } from "./clean-up";

/** A stand-in for a WebDAV server with index pages. */
export async function webStore() {
  const store = { url: "", files: new Map(), folders: new Set(["/"]), failures: 0, requests: 0 };
  const answer = async (request): Promise<[number, unknown?]> => {
    const [path, body] = [decodeURI(request.url), Buffer.concat(await request.toArray())];
    store.requests++;
    if (store.failures-- > 0) return [503];
    if (request.headers.authorization || request.headers["x-ops-userid"]) return [400];
    if (request.method === "MKCOL") return [201, void store.folders.add(path)];
    if (request.method === "PUT") {
      if (!store.folders.has(path.replace(/[^/]*$/, ""))) return [409];
      return [201, void store.files.set(path, body.toString())];
    }
    if (!path.endsWith("/")) return store.files.has(path) ? [200, store.files.get(path)] : [404];
    const below = [...store.files.keys()].filter((name) => name.startsWith(path));
    const names = below.map((name) => /^[^/]+\/?/.exec(name.slice(path.length))[0]);
    return [200, ["../", ...names].map((name) => `<a href="${encodeURI(name)}">x</a>`).join("")];
  };
  const server = http.createServer(async (request, response) => {
    const [status, body] = await answer(request);
    response.writeHead(status).end(body);
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  cleanUp(() => server.close().closeAllConnections());
  store.url = `http://127.0.0.1:${server.address()["port"]}`;
  return store;
}
