import { z } from "zod";
import { ROLES } from "../../core/caller";
import { DAY_SECONDS } from "../../wire/duration";
import { normalisePublicKey } from "../../wire/rsa";
import {
  labelsSchema,
  nameSchema,
  orgSchema,
  parsedBy,
  plainText,
  secondsSchema,
  selectorSchema,
} from "../../wire/schemas";

const publicKey = z.string().max(16_384).transform(parsedBy(normalisePublicKey));
const publicKeys = z
  .array(publicKey)
  .max(8)
  .transform((keys) => [...new Set(keys)]);
const subjects = z
  .array(z.string().regex(/^\/[ -~]{3,1000}$/, "must be a subject in slash form"))
  .max(8)
  .optional();
const runOn = z.string().max(4096).pipe(selectorSchema);

export const newOrganisation = z.strictObject({
  name: orgSchema,
  admin: nameSchema.default("admin"),
});

export const newUser = z.strictObject({
  name: nameSchema,
  role: z.enum(ROLES).default("reader"),
  run_on: runOn.optional(),
  public_keys: publicKeys.default([]),
  subjects,
});

export const userChanges = z.strictObject({
  role: z.enum(ROLES).optional(),
  run_on: runOn.nullable().optional(),
  public_keys: publicKeys.optional(),
  subjects,
});

export const newToken = z.strictObject({
  description: plainText(200).optional(),
  expires_in: secondsSchema(1, 3650 * DAY_SECONDS).optional(),
});

export const newEnrolmentToken = z.strictObject({
  expires_in: secondsSchema(1, 365 * DAY_SECONDS).default(3600),
  uses: z.int().min(1).max(100_000).default(1),
  names: plainText(255).min(1).default("*"),
  labels: labelsSchema.default({}),
});

export const enrolmentRequest = z.strictObject({
  token: z.string().max(1024),
  name: nameSchema,
  public_key: publicKey,
});

export const newNode = z.strictObject({
  name: nameSchema,
  public_keys: publicKeys.refine((keys) => keys.length > 0, "must hold at least one key"),
  replace_keys: z.boolean().default(false),
});
