import { z } from "zod";
import { DAY_SECONDS } from "../../wire/duration";
import { parsedBy, plainText, secondsSchema, variableName } from "../../wire/schemas";

/** What `StartJob` may be given, for every gateway that leads to it. */

const MAX_FILE_BYTES = 100_000;
const MAX_ENV_BYTES = 100_000;

function checkFile(file: string): string {
  const [, form, content = ""] = /^(raw|base64):(.*)$/s.exec(file) ?? [];
  if (!form) throw new Error("must start with raw: or base64:");
  const packed = form === "base64" ? content.replace(/\s/g, "") : undefined;
  if (packed !== undefined && !/^[A-Za-z0-9+/]*={0,2}$/.test(packed))
    throw new Error("is not Base64");
  if (Buffer.byteLength(packed ?? content, packed ? "base64" : "utf8") > MAX_FILE_BYTES) {
    throw new Error(`must be at most ${MAX_FILE_BYTES} bytes`);
  }
  return packed === undefined ? file : `base64:${packed}`;
}

export const timeoutSchema = secondsSchema(0.1, 20 * DAY_SECONDS).optional();

/** The options of Chef's 2.x server. */
export const jobOptions = z.object({
  user: z
    .string()
    .regex(/^[^\0-\x1f:-][^\0-\x1f:]{0,254}$/, "must be the name of an account")
    .optional(),
  dir: plainText(4096).min(1).optional(),
  env: z
    .record(variableName, plainText(MAX_ENV_BYTES))
    .refine((env) => Object.keys(env).length <= 256, "must have at most 256 variables")
    .refine(
      (env) => Buffer.byteLength(JSON.stringify(env)) <= MAX_ENV_BYTES,
      `must be at most ${MAX_ENV_BYTES} bytes in all`,
    )
    .optional(),
  file: z.string().transform(parsedBy(checkFile)).optional(),
  capture_output: z.boolean().optional(),
});

export const commandSchema = plainText(32_768).refine(
  (command) => command.trim() !== "",
  "must not be empty",
);
