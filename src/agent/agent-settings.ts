import os from "node:os";
import path from "node:path";
import { z } from "zod";
import { parseServerUrl } from "../client/api-client";
import { stateHome } from "../config/locations";
import { logLevel } from "../config/logging";
import { filePath, section } from "../config/settings";
import { parseLabels } from "../wire/names";
import {
  labelsSchema,
  listOf,
  nameSchema,
  onOrOff,
  orgSchema,
  parsedBy,
  plainText,
  queueSchema,
  softwareSchema,
  wholeNumber,
} from "../wire/schemas";
import { splitWords } from "../wire/shell-words";
import { MAX_SLOTS } from "../wire/task-protocol";
import { parseEnrolmentToken } from "../wire/tokens";
import { imagesSchema } from "./kernels/images";
import { commandsSchema } from "./vocabulary";

function checkToken(text: string): string {
  if (!parseEnrolmentToken(text)) throw new Error("is not a whole enrolment token");
  return text.trim();
}

const words = z.preprocess(
  parsedBy((value) => (typeof value === "string" ? splitWords(value) : value)),
  z.array(plainText(4096)),
);

/** docs/configuration.md describes each setting. */
export const agentSettings = z.strictObject({
  server: z
    .union([z.string(), z.array(z.string())])
    .transform(parsedBy(parseServerUrl))
    .optional(),
  token: z.string().transform(parsedBy(checkToken)).optional(),
  name: z
    .union([z.string(), z.int().transform(String)])
    .pipe(nameSchema)
    .optional(),
  org: orgSchema.optional(),
  key: filePath.optional(),
  ca: filePath.optional(),
  state_dir: filePath.default(() => path.join(stateHome(), "agent")),
  labels: z
    .preprocess(
      parsedBy((value) => (typeof value === "string" ? parseLabels(value.split(",")) : value)),
      labelsSchema,
    )
    .default({}),
  commands: commandsSchema,
  allow_any_command: onOrOff.default(false),
  allow_tasks: onOrOff.default(false),
  tasks: section({
    slots: wholeNumber(1, MAX_SLOTS).optional(),
    queue: queueSchema,
    by_default: onOrOff.default(true),
    software: z
      .preprocess(
        (value) => (typeof value === "string" ? value.split(",") : value),
        z.array(softwareSchema).max(1000),
      )
      .default([]),
    user: plainText(255).optional(),
    work_dir: filePath.optional(),
  }),
  allow_kernels: onOrOff.default(false),
  kernels: section({
    images: imagesSchema,
    user: plainText(255).optional(),
    work_dir: filePath.optional(),
    engine: words.pipe(z.array(z.string()).min(1)).default(["podman"]),
    run_flags: words.default([]),
    network: plainText(255).default("none"),
  }),
  allowed_env: listOf(z.string()).optional(),
  path: plainText(32_768).default("/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"),
  log: section({ level: logLevel.default("info"), file: filePath.optional() }),
});

export type AgentSettings = z.output<typeof agentSettings>;

/** Tasks and kernels share them. */
export const slotsOf = ({ tasks }: AgentSettings): number =>
  tasks.slots ?? Math.min(MAX_SLOTS, os.availableParallelism());
