import type { VirtualMachineScaleSetExtension } from "@azure/arm-compute";
import { z } from "zod";
import { Refusal } from "../../core/refusal";
import type { Machine } from "../domain/machine";
import type { Arm } from "./arm";
import { ifThere } from "./errors";
import { assignmentId, assignRole, ROLES_VERSION, SECRETS_USER } from "./roles";

/** Each instance fetches the secret itself, with the scale set's identity, so Muster never sees it. */

const VAULTS = "Microsoft.KeyVault/vaults";
const VAULT_VERSION = "2023-07-01";
const IDENTITY_VERSION = "2023-01-31";

const vaultProperties = z.object({
  tenantId: z.string(),
  vaultUri: z.string().regex(/^https:\/\/[\w-]+\.[\w.:-]+\/?$/),
  enableRbacAuthorization: z.boolean().nullish(),
});
const identityProperties = z.object({
  principalId: z.string(),
  clientId: z.string().regex(/^[\w-]+$/),
});

export interface VaultAccess {
  readonly identity: string;
  readonly extension: VirtualMachineScaleSetExtension;
}

export interface Vault extends z.output<typeof vaultProperties> {
  readonly id: string;
  /** `GROUP/VAULT/SECRET`. */
  readonly place: string;
  readonly name: string;
  readonly secret: string;
}

const identityOf = (arm: Arm, group: string): string =>
  `${arm.groupId(group)}/providers/Microsoft.ManagedIdentity/userAssignedIdentities/instances`;

export async function findVault(
  arm: Arm,
  { name, secret, group }: NonNullable<Machine["key_vault"]>,
): Promise<Vault> {
  if (group !== undefined) return vaultAt(arm, `${group}/${name}/${secret}`);
  for await (const found of arm.resources.resources.list({
    filter: `resourceType eq '${VAULTS}'`,
  })) {
    if (found.name?.toLowerCase() === name.toLowerCase())
      return vaultAt(arm, `${found.id?.split("/")[4]}/${name}/${secret}`);
  }
  throw new Refusal("invalid", `The subscription has no key vault ${name}.`);
}

async function vaultAt(arm: Arm, place: string): Promise<Vault> {
  const [group = "", name = "", secret = ""] = place.split("/").map(encodeURIComponent);
  const id = `${arm.groupId(group)}/providers/${VAULTS}/${name}`;
  return {
    id,
    place,
    name,
    secret,
    ...vaultProperties.parse((await arm.get(id, VAULT_VERSION)).properties),
  };
}

const policyFor = ({ tenantId }: Vault, objectId: string) => ({
  properties: { accessPolicies: [{ tenantId, objectId, permissions: { secrets: ["get"] } }] },
});

/** @param grant A UUID, which names the role assignment. */
export async function grantAccess(
  arm: Arm,
  { name, location }: Machine,
  vault: Vault,
  grant: string,
): Promise<VaultAccess> {
  const identity = identityOf(arm, name);
  const { principalId, clientId } = identityProperties.parse(
    (await arm.put(identity, IDENTITY_VERSION, { location }))?.properties,
  );
  if (vault.enableRbacAuthorization)
    await assignRole(
      arm,
      assignmentId(`${vault.id}/secrets/${vault.secret}`, grant),
      SECRETS_USER,
      principalId,
    );
  else
    await arm.put(`${vault.id}/accessPolicies/add`, VAULT_VERSION, policyFor(vault, principalId));
  const extension = {
    name: "key-vault-secret",
    publisher: "Microsoft.Azure.Extensions",
    typePropertiesType: "CustomScript",
    typeHandlerVersion: "2.1",
    autoUpgradeMinorVersion: true,
    settings: { script: Buffer.from(fetchScript(vault, clientId)).toString("base64") },
  };
  return { identity, extension };
}

/** The grant lies on the vault, so it does not go with the group. */
export async function revokeAccess(
  arm: Arm,
  group: string,
  place: string,
  grant: string,
): Promise<void> {
  const [vault, identity] = [
    await ifThere(vaultAt(arm, place)),
    await ifThere(arm.get(identityOf(arm, group), IDENTITY_VERSION)),
  ];
  if (!vault || !identity) return;
  if (!vault.enableRbacAuthorization) {
    return void (await arm.put(
      `${vault.id}/accessPolicies/remove`,
      VAULT_VERSION,
      policyFor(vault, identityProperties.parse(identity.properties).principalId),
    ));
  }
  const id = assignmentId(`${vault.id}/secrets/${vault.secret}`, encodeURIComponent(grant)).slice(
    1,
  );
  await arm.complete((options) =>
    arm.resources.resources.beginDeleteById(id, ROLES_VERSION, options),
  );
}

/** Runs as root on each instance. It keeps trying for ten minutes, while the grant spreads. */
function fetchScript({ vaultUri, name, secret }: Vault, clientId: string): string {
  const { origin, hostname } = new URL(vaultUri);
  const audience = `https://${hostname.replace(/^[^.]+\./, "")}`;
  return `#!/bin/sh
umask 077
mkdir -p /root/${name}
exec python3 - <<'END'
import json, sys, time, urllib.request as web

def get(url, headers):
    return json.load(web.urlopen(web.Request(url, headers=headers), timeout=30))

for attempt in range(60):
    try:
        token = get("http://169.254.169.254/metadata/identity/oauth2/token?api-version=2018-02-01"
                    "&client_id=${clientId}&resource=${audience}", {"Metadata": "true"})["access_token"]
        value = get("${origin}/secrets/${secret}?api-version=7.4", {"Authorization": "Bearer " + token})["value"]
        with open("/root/${name}/${secret}", "wb") as file:
            file.write(value.encode())
        sys.exit(0)
    except OSError as error:
        print(error, file=sys.stderr)
        time.sleep(10)
sys.exit(1)
END
`;
}
