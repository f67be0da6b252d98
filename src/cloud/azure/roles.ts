import { codeOf } from "../../core/refusal";
import type { Arm } from "./arm";

export const ROLES_VERSION = "2022-04-01";
export const CONTRIBUTOR = "b24988ac-6180-42a0-ab88-20f7382dd24c";
export const SECRETS_USER = "4633458b-17de-408a-b874-0445c86b69e6";

const TRIES_FOR_A_NEW_PRINCIPAL = 30;

export const assignmentId = (scope: string, name: string): string =>
  `${scope}/providers/Microsoft.Authorization/roleAssignments/${name}`;

export async function assignRole(
  arm: Arm,
  id: string,
  role: string,
  principalId: string | undefined,
): Promise<void> {
  const roleDefinitionId = `/subscriptions/${arm.subscription}/providers/Microsoft.Authorization/roleDefinitions/${role}`;
  for (let tries = 1; ; tries++) {
    try {
      return void (await arm.put(id, ROLES_VERSION, {
        properties: { roleDefinitionId, principalId, principalType: "ServicePrincipal" },
      }));
    } catch (error) {
      // A new identity takes a while to reach every region.
      if (codeOf(error) !== "PrincipalNotFound" || tries === TRIES_FOR_A_NEW_PRINCIPAL) throw error;
      await arm.wait();
    }
  }
}
