import fs from "node:fs";
import path from "node:path";
import { ArmError, AzureStandIn, groupId, SECRET, SUBSCRIPTION } from "../stand-ins/azure";
import { tempDir, tempFile } from "../support/clean-up";
import { GAHP, Gridmanager, keys, SSH_KEY } from "../support/gridmanager";
import { Process } from "../support/processes";
import { until } from "../support/until";

let azure: AzureStandIn;
let gahp: Gridmanager;

beforeAll(async () => {
  azure = await AzureStandIn.start();
  gahp = await Gridmanager.start(azure);
});

describe("the line protocol", () => {
  const BANNER = /^\$GahpVersion: \d+\.\d+\.\d+ [A-Z][a-z]{2} \d{1,2} \d{4} (\S|\\ )+ \$$/;

  async function play(input: string, env = {}) {
    const server = new Process(GAHP, [], {
      env: { MUSTER_NODE: process.execPath, PATH: "/nowhere", ...env },
    });
    server.child.stdin.on("error", () => undefined).end(input);
    const { code, stdout } = await server.result();
    const [banner, ...lines] = stdout.split("\n");
    expect([code, banner, lines.pop()]).toEqual([0, expect.stringMatching(BANNER), ""]);
    return lines;
  }

  test("plays the specification's examples without Node on the PATH, and ends with its input", async () => {
    expect(
      await play(
        "VERSION\r\nasYNc_MOde_oN\nASYNC_MODE_OFF\nRESPONSE_PREFIX GAHP:\nRESULTS\nRESPONSE_PREFIX NEW_PREFIX_\nRESULTS\n",
      ),
    ).toEqual([
      expect.stringMatching(/^S \$GahpVersion: /),
      ...["S", "S", "S", "GAHP:S 0", "GAHP:S", "NEW_PREFIX_S 0"],
    ]);
    const [commands, ...rest] = await play("COMMANDS\nQUIT\nVERSION\n");
    expect([commands.split(" ").length, rest]).toEqual([18, ["S"]]);
  });

  test("answers E to a wrong shape, and goes on", async () => {
    const wrong = [
      "",
      "GRAM_PING 1 x",
      "constructor",
      "RESPONSE_PREFIX",
      "AZURE_PING 1 c",
      "AZURE_PING 0 c s",
      "AZURE_PING x c s",
      "AZURE_VM_DELETE 1 c s",
      "AZURE_VM_LIST 1 c s a b",
      "AZURE_VM_CREATE 1 c s name=a",
      "AZURE_VMSS_SCALE 1 c s a 3",
      `AZURE_PING 1 c ${"s".repeat(2_000_000)}`,
    ];
    expect(await play(`${wrong.join("\n")}\nRESULTS\n`)).toEqual([...wrong.map(() => "E"), "S 0"]);
  });

  test("gives results in the order of their coming, under their own ids, after one R", async () => {
    const server = new Process(process.execPath, [GAHP], { env: gahp.env });
    const send = (text) => server.child.stdin.write(text);
    let release;
    const held = new Promise((resolve) => (release = resolve));
    azure.intercept = (line) => line.startsWith("GET /resourcegroups?") && held;
    send(
      `ASYNC_MODE_ON\nAZURE_PING 00001 ${gahp.credentials} ${SUBSCRIPTION}\nAZURE_PING 00002 /no\\ such\\\nfile s\nAZURE_PING 3 /none s\n`,
    );
    await until(() => azure.requests.some((line) => line.startsWith("GET /resourcegroups?")));
    send("RESULTS\n");
    await server.prints(/S 2\n/);
    release();
    await server.prints(/R\n[^]*R\n/);
    send("RESULTS\nQUIT\n");
    expect((await server.result()).stdout.split("\n").slice(1)).toEqual([
      ...["S", "S", "S", "S", "R", "S 2"],
      "00002 Cannot\\ read\\ /no\\ such\\ file:\\ there\\ is\\ no\\ such\\ file",
      "3 Cannot\\ read\\ /none:\\ there\\ is\\ no\\ such\\ file",
      ...["R", "S 1", "00001 NULL", "S", ""],
    ]);
    azure.intercept = () => undefined;
  });

  test("outlives a state directory that cannot be used, and says so in its results", async () => {
    const blocker = tempFile("file", "");
    const own = await Gridmanager.start(azure, { MUSTER_DATA_DIR: path.join(blocker, "below") });
    expect(await own.error("AZURE_PING")).toContain(blocker);
    fs.rmSync(blocker);
    await own.ok("AZURE_PING");
  });
});

test("the gridmanager's dialogue, with 50 requests pending", async () => {
  await gahp.ok("AZURE_PING");
  const key = tempFile("id_ed25519.pub", `${SSH_KEY}\n`);
  const names = Array.from({ length: 50 }, (_, n) => `condorc12p${n}`);
  const made = await Promise.all(
    names.map((name) => gahp.ok("AZURE_VM_CREATE", ...keys(name, { key }))),
  );
  expect(made).toEqual(
    names.map((name) => [azure.find(name, "virtualMachines").properties.vmId, "NULL"]),
  );
  azure.find(names[0], "virtualMachines").power = "deallocated";
  expect(await gahp.list()).toEqual({
    ...Object.fromEntries(names.map((name) => [name, "running"])),
    [names[0]]: "deallocated",
  });
  await Promise.all(names.map((name) => gahp.ok("AZURE_VM_DELETE", name)));
  expect([await gahp.list(), azure.resources.size]).toEqual([{}, 0]);
});

describe("a VM", () => {
  test("gets its disks, custom data, tags and a public address, and is listed by name and tag", async () => {
    const script = tempFile("init script", Buffer.from("\ufeff#!/bin/sh\r\necho é\r\n", "utf16le"));
    const more = {
      DATADISKS: "10,4095",
      customData: script,
      publicIPAddress: "dynamic",
      vnetName: "NULL",
    };
    const [, address] = await gahp.ok(
      "AZURE_VM_CREATE",
      ...keys("Full", more),
      "tag=team=a b=c",
      "tag=flag",
      "NULL",
    );
    expect(address).toBe(azure.find("full", "publicIPAddresses").properties.ipAddress);
    expect(azure.find("full", "virtualMachines")).toMatchObject({
      tags: { team: "a b=c", flag: "" },
      properties: {
        storageProfile: { dataDisks: [{ diskSizeGB: 10 }, { diskSizeGB: 4095 }] },
        osProfile: {
          customData: Buffer.from("#!/bin/sh\necho é\n").toString("base64"),
          linuxConfiguration: {
            disablePasswordAuthentication: true,
            ssh: { publicKeys: [{ keyData: SSH_KEY }] },
          },
        },
      },
    });
    expect(azure.find("full", "networkSecurityGroups").properties.securityRules).toMatchObject([
      { properties: { destinationPortRange: "22" } },
    ]);
    expect(azure.find("full", "virtualNetworks").properties.subnets).toMatchObject([
      { properties: { defaultOutboundAccess: true } },
    ]);
    for (const filter of ["FULL", "flag", "team", "team=a b=c", "NULL"])
      expect(await gahp.list(filter)).toEqual({ Full: "running" });
    for (const filter of ["ful", "team=a"]) expect(await gahp.list(filter)).toEqual({});
  });

  test("can use a network and an address that are there, and leaves them behind", async () => {
    const id = `${groupId("net")}/providers/Microsoft.Network/virtualNetworks/main`;
    const subnets = ["GatewaySubnet", "one", "two"].map((name) => ({
      name,
      id: `${id}/subnets/${name}`,
    }));
    azure.add("net", "Microsoft.Network/virtualNetworks", "main", { properties: { subnets } });
    const ip = azure.add("net", "Microsoft.Network/publicIPAddresses", "kept", {
      properties: { ipAddress: "198.51.100.7" },
    });
    for (const [more, subnet] of [
      [{ vnetName: id }, "one"],
      [{ vnetName: "main", vnetRGName: "net", subnetName: "two" }, "two"],
    ]) {
      expect(
        (
          await gahp.ok("AZURE_VM_CREATE", ...keys("guest", { ...more, publicIPAddress: ip.id }))
        )[1],
      ).toBe("198.51.100.7");
      expect(
        azure.find("guest", "networkInterfaces").properties.ipConfigurations[0].properties.subnet
          .id,
      ).toBe(`${id}/subnets/${subnet}`);
      await gahp.ok("AZURE_VM_DELETE", "guest");
    }
    expect([
      azure.find("net", "virtualNetworks").id,
      azure.find("net", "publicIPAddresses"),
    ]).toEqual([id, ip]);
  });

  test.each([
    [
      { image: "windows-server-latest", key: "Pa ss=w0rd\\" },
      { osProfile: { adminPassword: "Pa ss=w0rd\\" } },
    ],
    [
      { key: "NULL", adminUsername: "NULL" },
      {
        osProfile: {
          adminUsername: "azureuser",
          linuxConfiguration: { disablePasswordAuthentication: true },
        },
      },
    ],
    [{ customData: "echo a=b\n" }, { osProfile: { customData: btoa("echo a=b\n") } }],
    [
      { image: "/CommunityGalleries/g/Images/i" },
      {
        storageProfile: {
          imageReference: { communityGalleryImageId: "/CommunityGalleries/g/Images/i" },
        },
      },
    ],
    [
      { image: "https://a.example/b.vhd", osType: "Linux" },
      { storageProfile: { imageReference: { id: expect.stringMatching(/-image$/) } } },
    ],
  ])("takes %j", async (more, properties) => {
    const name = "condorc1234567890p12_3";
    await gahp.ok("AZURE_VM_CREATE", ...keys(name, more));
    expect(azure.find(name, "virtualMachines")).toMatchObject({ properties });
    await gahp.ok("AZURE_VM_DELETE", name);
  });

  test.each([
    [{ name: ".." }, /^name: /],
    [{ location: "NULL" }, /^location: is required/],
    [{ image: "Ubuntu2204" }, /^image: must be publisher/],
    [{ key: "/home/jo/.ssh/typo.pub" }, /^key: looks like a path/],
    [{ key: __filename }, /^key: .* does not hold/],
    [{ key: "keys/Azure1" }, /^key: looks like a path/],
    [{ key: "weak" }, /^key: a password needs/],
    [{ image: "windows-server-latest" }, /^key: Windows needs a password/],
    [{ adminUsername: "root" }, /^adminUsername: is reserved/],
    [{ dataDisks: "10,x" }, /^dataDisks: /],
    [{ vnetRGName: "net" }, /^vnetRGName: /],
    [{ tag: "muster-owner=me" }, /^tag: /],
    [{ colour: "red" }, /^colour: is not a known key/],
    [{ deletionjob: "true", schedule: "209901010000" }, /^schedule: is not a known key/],
  ])("with %j is refused before Azure hears of it", async (more, message) => {
    const before = azure.requests.length;
    expect(await gahp.error("AZURE_VM_CREATE", ...keys("bad", more))).toMatch(message);
    expect(azure.requests).toHaveLength(before);
  });
});

describe("a scale set", () => {
  const create = (name, more = {}, ...bare) =>
    gahp.ask("AZURE_VMSS_CREATE", ...keys(name, { nodecount: 2, ...more }), ...bare);
  const grants = () => [...azure.resources.values()].filter(({ isGrant }) => isGrant);

  test("is created behind a load balancer, scaled, deallocated, started, restarted and deleted", async () => {
    expect(
      await create("a-rather-long-name-for-a-set", { publicIPAddress: "dynamic", dataDisks: 8 }),
    ).toEqual(["NULL"]);
    const { name } = azure.find("a-rather-long-name-for-a-set", "virtualMachineScaleSets");
    const set = azure.find(name, "virtualMachineScaleSets");
    expect(set).toMatchObject({
      sku: { capacity: 2 },
      properties: { orchestrationMode: "Uniform", overprovision: false },
    });
    expect(JSON.stringify(set)).toContain(azure.find(name, "loadBalancers").id);
    await gahp.ok("AZURE_VMSS_SCALE", "nodecount=500", `name=${name}`);
    expect(set.sku).toEqual({ name: "Standard_DS1_V2", capacity: 500 });
    for (const [action, power] of [
      ["STOP", "deallocated"],
      ["RESTART", "running"],
      ["STOP", "deallocated"],
      ["START", "running"],
    ]) {
      await gahp.ok(`AZURE_VMSS_${action}`, name);
      expect(set.power).toBe(power);
    }
    await gahp.ok("AZURE_VMSS_DELETE", name);
    expect(await gahp.error("AZURE_VMSS_START", name)).toMatch(/no scale set/);
  });

  test("leaves its deletion to a Logic App, which has rights on its group alone", async () => {
    expect(await create("timed", { schedule: "209903171430" }, "deletionjob")).toEqual(["NULL"]);
    const { identity, properties } = azure.find("timed", "workflows");
    expect(properties.definition).toMatchObject({
      triggers: { due: { recurrence: { startTime: "2099-03-17T14:30:00Z" } } },
      actions: {
        delete: {
          inputs: {
            method: "DELETE",
            uri: expect.stringContaining(`${azure.url}${groupId("timed")}?`),
          },
        },
      },
    });
    expect(grants()).toMatchObject([
      {
        id: expect.stringContaining(`${groupId("timed")}/providers/Microsoft.Authorization/`),
        properties: { principalId: identity.principalId },
      },
    ]);
    await gahp.ok("AZURE_VMSS_DELETE", "timed");
    for (const [more, bare, message] of [
      [{}, ["deletionjob"], /together/],
      [{ schedule: "209903171430" }, [], /together/],
      [{ schedule: "209902301430" }, ["deletionjob"], /^schedule: /],
      [{ schedule: "200001010000" }, ["deletionjob"], /has passed/],
    ])
      expect(await create("timed", more, ...bare)).toEqual([expect.stringMatching(message)]);
  });

  test("is not made if its deletion cannot be arranged", async () => {
    azure.intercept = (line) => {
      if (line.includes("roleAssignments"))
        throw new ArmError(403, "AuthorizationFailed", "No right to assign roles.");
    };
    expect(await create("timed", { schedule: "209903171430" }, "deletionjob")).toEqual([
      expect.stringMatching(/^AuthorizationFailed.*Nothing of it is left/),
    ]);
    expect(azure.find("timed")).toBeUndefined();
    azure.intercept = () => undefined;
  });

  test.each([true, false])(
    "may read one vault's secret for as long as it lives (RBAC: %s)",
    async (enableRbacAuthorization) => {
      const properties = {
        enableRbacAuthorization,
        tenantId: "tenant",
        vaultUri: "https://safe.vault.usgovcloudapi.net/",
      };
      const vault = azure.add("secrets", "Microsoft.KeyVault/vaults", "safe", { properties });
      expect(
        await create("keyed", {
          keyvaultname: "safe",
          vaultkey: "db",
          ...(enableRbacAuthorization && { keyvaultrg: "secrets" }),
        }),
      ).toEqual(["NULL"]);
      const { principalId, clientId } = azure.find("keyed", "userAssignedIdentities").properties;
      expect(grants()).toMatchObject([
        {
          id: expect.stringContaining(
            `/vaults/safe/${enableRbacAuthorization ? "secrets/db" : "accessPolicies"}/`,
          ),
        },
      ]);
      expect(JSON.stringify(grants())).toContain(principalId);
      const [extension] = azure.find("keyed", "virtualMachineScaleSets").properties
        .virtualMachineProfile.extensionProfile.extensions;
      for (const part of [
        clientId,
        "resource=https://vault.usgovcloudapi.net",
        `${properties.vaultUri}secrets/db?`,
        "/root/safe/db",
      ])
        expect(atob(extension.properties.settings.script)).toContain(part);
      await gahp.ok("AZURE_VMSS_DELETE", "keyed");
      expect([grants(), azure.find("secrets", "vaults")]).toEqual([[], vault]);
      expect(await create("keyed", { keyvaultname: "safe" })).toEqual(["vaultkey: is required."]);
    },
  );
});

describe("credentials", () => {
  const ping = (credentials: string, subscription = SUBSCRIPTION) => {
    const before = { credentials: gahp.credentials, subscription: gahp.subscription };
    const result = Object.assign(gahp, { credentials, subscription }).ask("AZURE_PING");
    Object.assign(gahp, before);
    return result;
  };

  test("are read in each form and each encoding", async () => {
    const json = (fields) => JSON.stringify({ ...fields, ...azure.endpoints }, null, 2);
    const plain = { appId: "client", tenant: "tenant" };
    for (const text of [
      fs.readFileSync(azure.credentials(), "utf8"),
      `WARNING: The output includes credentials.\n${json({ ...plain, password: SECRET })}`,
      json({ ...plain, password: null, fileWithCertAndPrivateKey: azure.certificate }),
      Object.entries({
        client_id: "client",
        secret: SECRET,
        tenant_id: "tenant",
        ...azure.endpoints,
      })
        .map((pair) => `${pair.join(" ")}\n\n`)
        .join(""),
    ]) {
      const marked = `\ufeff${text.replaceAll("\n", "\r\n")}`;
      for (const bytes of [
        text,
        marked,
        Buffer.from(marked, "utf16le"),
        Buffer.from(marked, "utf16le").swap16(),
      ])
        expect(await ping(tempFile("my azure.json", bytes))).toEqual(["NULL"]);
    }
    expect(await ping(azure.credentials({ subscriptionId: "other" }))).toEqual(["NULL"]);
    expect(await ping(azure.credentials(), "NULL")).toEqual(["NULL"]);
  });

  test("that are wrong give one field, which names the cause and no secret", async () => {
    const [refusal] = await ping(azure.credentials({ clientSecret: "wr0ng-one" }));
    expect([/AADSTS7000215/.test(refusal), refusal.includes("wr0ng-one")]).toEqual([true, false]);
    expect(await ping(azure.credentials({ tenantId: "" }))).toEqual([
      expect.stringMatching(/no tenantId/),
    ]);
    expect(
      await ping(azure.credentials({ resourceManagerEndpointUrl: "http://127.0.0.1/" })),
    ).toEqual([expect.stringMatching(/https/)]);
    expect(await ping(tempFile("azureProfile.json", '\ufeff{"subscriptions": []}'))).toEqual([
      expect.stringMatching(/CLI's profile/),
    ]);
  });

  test("of NULL are the Azure CLI's, which here is a stand-in too", async () => {
    const bin = tempDir();
    const own = Object.assign(await Gridmanager.start(azure, { PATH: bin }), {
      credentials: "NULL",
    });
    expect(await own.error("AZURE_PING")).toMatch(/az is not on the PATH/);
    const answer = {
      endpoints: { resourceManager: azure.url },
      accessToken: azure.issueToken(),
      expires_on: 4e9,
    };
    fs.writeFileSync(path.join(bin, "az"), `#!/bin/sh\necho '${JSON.stringify(answer)}'\n`, {
      mode: 0o755,
    });
    await own.ok("AZURE_PING");
  });
});
