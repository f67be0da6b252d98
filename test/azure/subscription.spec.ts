import { randomBytes } from "node:crypto";
import { tempDir } from "../support/clean-up";
import { Gridmanager, keys } from "../support/gridmanager";

// This makes real resources, which are billed. It runs only through `npm run test:azure`.
const {
  MUSTER_TEST_AZURE_CREDENTIALS: credentials,
  MUSTER_TEST_AZURE_LOCATION: location = "centralus",
  MUSTER_TEST_AZURE_SIZE: size = "Standard_B1s",
} = process.env;

const name = `muster-test-${randomBytes(4).toString("hex")}`;
const more = { location, size, key: "NULL", publicIPAddress: "dynamic", dataDisks: 4 };
const HOUR_MS = 3_600_000;

let gahp: Gridmanager;

beforeAll(async () => {
  if (!credentials)
    throw new Error("Set MUSTER_TEST_AZURE_CREDENTIALS to a file that names a subscription.");
  gahp = await new Gridmanager(credentials, { MUSTER_DATA_DIR: tempDir() }, "NULL").greet();
  await gahp.ok("AZURE_PING");
});

test(
  "a real VM is created, listed and deleted",
  async () => {
    try {
      const [, address] = await gahp.ok("AZURE_VM_CREATE", ...keys(name, more));
      expect([address, await gahp.list(name)]).toEqual([
        expect.stringMatching(/^[\d.]+$/),
        { [name]: "running" },
      ]);
    } finally {
      await gahp.ok("AZURE_VM_DELETE", name);
    }
  },
  HOUR_MS,
);

test(
  "a real scale set with a deletion job is created, steered and deleted",
  async () => {
    const schedule = new Date(Date.now() + 2 * HOUR_MS)
      .toISOString()
      .replace(/\D/g, "")
      .slice(0, 12);
    try {
      await gahp.ok(
        "AZURE_VMSS_CREATE",
        ...keys(name, { ...more, nodecount: 1, schedule }),
        "deletionjob",
      );
      await gahp.ok("AZURE_VMSS_SCALE", `name=${name}`, "nodecount=2");
      for (const action of ["RESTART", "STOP", "START"])
        await gahp.ok(`AZURE_VMSS_${action}`, name);
    } finally {
      await gahp.ok("AZURE_VMSS_DELETE", name);
    }
  },
  HOUR_MS,
);
