import { randomUUID } from "node:crypto";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { Payloads } from "../../src/core/payloads";
import { SqliteDocumentStore } from "../../src/stores/sqlite/sqlite-document-store";
import { SqliteEventLog } from "../../src/stores/sqlite/sqlite-event-log";
import { Agent } from "../support/agent";
import { documentsIn } from "../support/documents";
import { hosting, Kernel } from "../support/kernels";
import { jobOf, Pilot, shell, worker } from "../support/pilot";
import { Gate, isAlive, MUSTER, Process } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";

test("work on a drained node goes on through a restart of the server", async () => {
  const server = await Server.start();
  await worker(server, "a");
  const [pilot, gate] = [new Pilot(server), new Gate()];
  const id = await pilot.start(
    jobOf({ only: shell(`echo run >> ${gate.dir}/runs; ${gate.wait}`) }),
  );
  await gate.reachedBy(1);
  await server.ok("POST", `${API}/nodes/a/drain`);
  await server.process.kill();
  await server.start();
  await server.available("a");
  gate.open();
  expect([(await pilot.ended(id)).s, gate.runs]).toEqual(["finished", ["run"]]);
});

test("a command is ended after a crash even if a full disk left its note empty", async () => {
  const server = await Server.start();
  const agent = await Agent.join(server, "a");
  const gate = new Gate();
  await server.startJob({ command: `echo $$ >> ${gate.dir}/runs; ${gate.wait}`, nodes: ["a"] });
  await gate.reachedBy(1);
  await agent.process.kill();
  const notes = path.join(agent.dir, "runs");
  for (const note of fs.readdirSync(notes)) fs.truncateSync(path.join(notes, note));
  expect(isAlive(Number(gate.runs[0]))).toBe(true);
  await agent.start().prints(/Connected/);
  expect(isAlive(Number(gate.runs[0]))).toBe(false);
});

test("a task's directory goes even if the task has locked part of it", async () => {
  const server = await Server.start();
  const agent = await worker(server, "a");
  await new Pilot(server).run(
    jobOf({ only: shell("mkdir -p d/e; touch d/e/f; chmod 555 d/e; chmod 0 d") }),
  );
  expect(fs.readdirSync(path.join(agent.dir, "tasks"))).toEqual([]);
});

test("a kernel's end spares a process that merely has its id in a variable", async () => {
  const server = await Server.start();
  await Agent.join(server, "a", hosting({ shell: {} }));
  const kernel = await Kernel.start(server);
  const bystander = new Process("sleep", ["600"], { env: { KERNEL_ID: (await kernel.view()).id } });
  await kernel.stop();
  await kernel.becomes({ status: "TERMINATED" });
  expect(isAlive(bystander.child.pid)).toBe(true);
});

test("a server that may open too few files for its fleet says so", async () => {
  const server = await Server.start();
  await Promise.all(["a", "b", "c"].map((name) => server.addNode(name)));
  await server.process.stop();
  expect(server.process.stderr).not.toMatch(/may open/);
  const flags = [
    "--data-dir",
    server.dir,
    "--free-ports",
    "--bind",
    server.host,
    "--set",
    `http.bind=${server.host}`,
  ];
  const limited = new Process("sh", [
    "-c",
    'ulimit -n 516; exec "$@"',
    "sh",
    process.execPath,
    MUSTER,
    "server",
    ...flags,
  ]);
  await limited.prints(/may open 516 files, and needs 518 for its fleet of 3/);
});

test("the work of a user who was revoked just before a crash is ended at the next start", async () => {
  const server = await Server.start();
  await Agent.join(server, "a", ["--allow-any-command", "--allow-tasks"]);
  const token = await server.addUser("leaver", { role: "runner" });
  const gate = new Gate();
  const job = await server.startJob({ command: gate.command, nodes: ["a"] }, { token });
  const workflow = await new Pilot(server, token).start(
    jobOf({ only: shell(`echo task >> ${gate.dir}/runs; ${gate.wait}`) }),
  );
  await gate.reachedBy(2);
  const [last] = (await server.history("stream=principal-default/leaver")).reverse();
  await server.process.kill();

  const log = new SqliteEventLog(path.join(server.dir, "events.db"));
  const time = new Date().toISOString();
  const metadata = { actor: "user:default/admin", correlationId: "test", time, version: 1 };
  await log.append(last.stream, last.revision, [
    { id: randomUUID(), type: "PrincipalRevoked", data: { kind: "user", at: time }, metadata },
  ]);
  await log.close();
  await server.start();
  expect([(await server.ended(job)).status, (await new Pilot(server).ended(workflow)).s]).toEqual([
    "aborted",
    "aborted",
  ]);
});

describe("after a kill during an upload", () => {
  const route = "/api/v1/storage/files/data";
  const payloadsOf = (server: Server, kind: string) =>
    Object.keys(documentsIn(server.dir).payloads ?? {}).filter((id) => id.startsWith(`${kind}/`));

  test("its bytes are removed, and the file that it would have replaced stays", async () => {
    const server = await Server.start();
    await server.ok("PUT", route, "first");
    const kept = payloadsOf(server, "file");
    const headers = { authorization: `Bearer ${server.admin.token}`, "content-length": 9_000_000 };
    const request = http.request(server.endpoints.http + route, { method: "PUT", headers });
    request.on("error", () => undefined).write(Buffer.alloc(3_000_000));
    await until(() => payloadsOf(server, "file").length > kept.length);
    await server.process.kill();

    await server.start();
    await until(() => payloadsOf(server, "upload").length === 0);
    expect(payloadsOf(server, "file")).toEqual(kept);
    expect(String((await server.call("GET", route)).bytes)).toBe("first");
  });

  test("its bytes stay if the log had taken them", async () => {
    const server = await Server.start();
    await server.ok("PUT", route, "first");
    await until(() => payloadsOf(server, "upload").length === 0);
    await server.process.kill();

    const log = new SqliteEventLog(path.join(server.dir, "events.db"));
    const { value: events } = await log.readRange("", await log.head()).next();
    await log.close();
    const { stream, data } = events.find(({ type }) => type === "FileStored");
    const store = new SqliteDocumentStore(path.join(server.dir, "documents.db"));
    const note = data.payload.replace("file/", "upload/");
    await new Payloads(store).put(note, Buffer.from(stream.replace("file-", "")));
    await store.close();

    await server.start();
    await until(() => payloadsOf(server, "upload").length === 0);
    expect(String((await server.call("GET", route)).bytes)).toBe("first");
  });
});
