import { rootCertificates } from "node:tls";
import { z } from "zod";
import { DEFAULT_ORG } from "../wire/names";
import { onOrOff, orgSchema, secondsSchema } from "../wire/schemas";
import { readCertificates } from "./files";
import { filePath, section } from "./settings";

/** The section `cloud` of the server's configuration, and of the GAHP's. */
export const cloudSection = section({
  credentials: filePath.optional(),
  subscription: z.string().trim().optional(),
  org: orgSchema.default(DEFAULT_ORG),
  owner: z
    .string()
    .regex(/^[\w.@:-]{1,200}$/, "must be letters, digits and _ . @ : -")
    .optional(),
  always_public_ip: onOrOff.default(false),
  python_layout: onOrOff.default(true),
  ca_file: filePath.optional(),
  // Azure sustains 15 polls a minute for each resource.
  poll_interval: secondsSchema(0.01, 600).default(4),
});

export type CloudSection = z.output<typeof cloudSection>;

export abstract class CloudSettings {
  abstract readonly origin: "server" | "gahp";
  abstract readonly org: string;
  abstract readonly owner: string;
  abstract readonly always_public_ip: boolean;
  abstract readonly python_layout: boolean;
  abstract readonly poll_interval: number;
  /** In PEM, if Node's own are not enough. */
  abstract readonly authorities?: string[];
}

export function cloudSettings(
  given: CloudSection,
  origin: CloudSettings["origin"],
  defaultOwner: string,
  caFiles: readonly string[] = [],
): CloudSettings {
  const extra = [given.ca_file ?? [], caFiles]
    .flat()
    .flatMap((file) => readCertificates(file).map(String));
  return {
    ...given,
    origin,
    owner: given.owner ?? defaultOwner,
    authorities: extra.length > 0 ? [...rootCertificates, ...extra] : undefined,
  };
}
