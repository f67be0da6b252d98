import { Agent } from "../support/agent";
import { Gate } from "../support/processes";
import { NODES, WebGroup } from "../support/rollouts";
import { Server } from "../support/server";

test("a rollout survives a kill after each of its steps, and runs each command once", async () => {
  const server = await Server.start({ ...WebGroup.SETTINGS, "balancing.listening": 0.1 });
  await Promise.all(NODES.map((name) => Agent.join(server, name)));
  const web = await WebGroup.create(server);
  const gate = new Gate();
  gate.open();

  const steps = [
    "RolloutStarted",
    "MembersDrained",
    "RolloutNodeReleased",
    "JobNodeStarted",
    "RolloutNodeRan",
    "RolloutNodeHealthy",
    "MembersResumed",
    "RolloutNodeDraining",
  ];
  let cli;
  let after = (await server.history()).at(-1).position;
  for (const type of steps) {
    const feed = await server.feed(
      `/api/v1/organizations/default/history/feed?type=${type}&after=${after}`,
    );
    cli ??= server.spawnCli([
      "run",
      "--drain",
      web.name,
      "--grace",
      "0.2",
      "--min-healthy",
      "2",
      "--",
      "sh",
      "-c",
      `${gate.command}; echo done`,
    ]);
    after = (await feed.next("event")).data.position;
    await server.process.kill();
    await server.start();
  }

  expect(await cli.result()).toMatchObject({ code: 0, stdout: "a: done\nb: done\nc: done\n" });
  expect([gate.runs, await web.drained()]).toEqual([NODES, []]);
  const changes = await server.history("type=MembersDrained,MembersResumed");
  expect(changes.map(({ type }) => type).join()).toMatch(/^(MembersDrained,MembersResumed,?)+$/);
}, 180_000);
