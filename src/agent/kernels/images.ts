import { z } from "zod";
import type { ImageOffer } from "../../wire/kernel-protocol";
import { oneOf, parsedBy, plainText, sizeSchema, wholeNumber } from "../../wire/schemas";
import { parseJson } from "../../wire/text";

const nameOf = (what: string) =>
  z.string().regex(/^[A-Za-z0-9][\w.:/-]{0,127}$/, `is not a name for ${what}`);

const command = plainText(32_768).min(1);
const port = wholeNumber(1, 65_535);

const service = z
  .strictObject({
    protocol: oneOf(["tcp", "http", "pty"]).default("tcp"),
    port: z.union([port.transform((one) => [one]), z.array(port).min(1).max(16)]).default([]),
    command: command.optional(),
  })
  .refine(
    ({ protocol, port, command }) => (protocol === "pty" ? command !== undefined : port.length > 0),
    "needs a port, or with protocol pty a command",
  );

const image = z.strictObject({
  container: z
    .string()
    .regex(/^[^\s-]\S{0,499}$/, "must name an OCI image")
    .optional(),
  interpreter: oneOf(["shell", "python"]).default("shell"),
  python: plainText(4096).default("python3"),
  terminal: command.default("command -v bash >/dev/null && exec bash; exec sh"),
  memory: sizeSchema.optional(),
  env: z
    .record(z.string(), z.union([plainText(32_768), z.number(), z.boolean()]).transform(String))
    .default({}),
  clean: command.optional(),
  build: command.default("if [ -f Makefile ]; then make; fi"),
  exec: command.optional(),
  services: z
    .record(nameOf("a service"), service)
    .refine((all) => Object.keys(all).length <= 100, "must be at most 100")
    .default({}),
});

export type Image = z.output<typeof image>;

export const imagesSchema = z
  .preprocess(
    // The environment and flags hold only text.
    parsedBy((value) => (typeof value === "string" ? parseJson(value) : value)),
    z.record(
      nameOf("an image"),
      z.preprocess((value) => value ?? {}, image),
    ),
  )
  .refine((images) => Object.keys(images).length <= 100, "must be at most 100 images")
  .prefault({ shell: {}, python: { interpreter: "python" } });

export function offersOf(images: Readonly<Record<string, Image>>): ImageOffer[] {
  return Object.entries(images).map(([name, { container, services }]) => ({
    name,
    runtime: container === undefined ? "process" : "container",
    services: Object.entries(services).map(([name, { protocol, port: ports }]) => ({
      name,
      protocol,
      ports,
    })),
  }));
}
