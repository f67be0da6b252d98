import http from "node:http";
import { Agent } from "../support/agent";
import { launchBrowser } from "../support/browser";
import { hosting, kernelHeaders } from "../support/kernels";
import { application } from "../support/sasp";
import { API, Server } from "../support/server";

test("in Chromium, a page of another origin can use the kernel API with a key, and nothing else", async () => {
  const server = await Server.start();
  await Agent.join(server, "a", hosting({ shell: {} }));
  const site = await application(http.createServer((_, response) => response.end("a page")));
  const page = await (await launchBrowser()).newPage();
  await page.goto(`http://127.0.0.1:${site.port}`);
  const ask = (route: string, options = {}) =>
    page.evaluate(
      ([url, init]) =>
        fetch(url, init).then(
          ({ status, headers }) => ({ status, window: headers.get("x-ratelimit-window") }),
          () => "blocked",
        ),
      [server.endpoints.http + route, options] as const,
    );
  const signed = (method: string, route: string, body = undefined) => {
    const { date, ...headers } = kernelHeaders(
      server.admin,
      method,
      server.endpoints.http + route,
      {
        "content-type": "application/json",
      },
    );
    // A page may not set Date.
    return ask(route, { method, body, headers: { ...headers, "x-backendai-date": date } });
  };
  const bearer = { headers: { authorization: `Bearer ${server.admin.token}` } };

  expect(await ask("/")).toMatchObject({ status: 200 });
  const body = JSON.stringify({ clientSessionToken: "from-a-page", lang: "shell" });
  expect(await signed("POST", "/kernel/create", body)).toEqual({ status: 201, window: "900" });
  expect(await signed("GET", "/stream/kernel/_/events")).toMatchObject({ status: 200 });
  expect(await ask("/v4/kernel/from-a-page", bearer)).toMatchObject({ status: 200 });
  expect(await ask("/kernel/from-a-page")).toMatchObject({ status: 401 });
  expect(await signed("DELETE", "/kernel/from-a-page")).toMatchObject({ status: 200 });

  expect(await ask("/", { credentials: "include" })).toBe("blocked");
  expect(await ask(`${API}/nodes`, bearer)).toBe("blocked");
  expect(await ask("/healthz")).toBe("blocked");
});
