import { randomUUID } from "node:crypto";
import type { Machine } from "../domain/machine";
import type { Arm } from "./arm";
import { assignmentId, assignRole, CONTRIBUTOR } from "./roles";

/** Has Azure itself delete the group at a time: a Logic App in it, with rights on that group alone. */
export async function scheduleDeletion(
  arm: Arm,
  { name, location }: Machine,
  at: string,
): Promise<void> {
  const group = arm.groupId(name);
  const startTime = at.replace(/\.\d+Z$/, "Z");
  const definition = {
    $schema:
      "https://schema.management.azure.com/providers/Microsoft.Logic/schemas/2016-06-01/workflowdefinition.json#",
    contentVersion: "1.0.0.0",
    triggers: {
      // It tries until it has deleted itself. The condition stops a firing at the moment that it is saved.
      due: {
        type: "Recurrence",
        recurrence: { frequency: "Minute", interval: 15, startTime },
        conditions: [{ expression: `@greaterOrEquals(ticks(utcNow()), ticks('${startTime}'))` }],
      },
    },
    actions: {
      delete: {
        type: "Http",
        runAfter: {},
        operationOptions: "DisableAsyncPattern",
        inputs: {
          method: "DELETE",
          uri: `${arm.manager}${group}?api-version=2021-04-01`,
          authentication: { type: "ManagedServiceIdentity", audience: `${arm.manager}/` },
        },
      },
    },
  };
  const body = {
    location,
    identity: { type: "SystemAssigned" },
    properties: { state: "Enabled", definition },
  } as const;
  const app = await arm.put(
    `${group}/providers/Microsoft.Logic/workflows/deletion`,
    "2019-05-01",
    body,
  );
  await assignRole(arm, assignmentId(group, randomUUID()), CONTRIBUTOR, app?.identity?.principalId);
}
