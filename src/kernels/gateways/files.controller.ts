import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { Param, Req, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { bodyOf, streamedBody, whole } from "../../core/http/body";
import { QueryString, readJsonBody, Route, Who } from "../../core/http/route";
import { messageOf, Refusal } from "../../core/refusal";
import { FILE_LIMITS } from "../../wire/kernel-protocol";
import { decodePath } from "../../wire/paths";
import { plainText } from "../../wire/schemas";
import { CallKernel } from "../commands/call-kernel.command";
import { Problem } from "../domain/problem";
import { GetKernel } from "../queries/get-kernel.query";
import { AS_RUNNER, BackendAi } from "./dialect";
import { ofOwner, type OfOwner } from "./requests";

const aPath = plainText(4096);
const paths = z.union([
  aPath.transform((one) => [one]),
  z.array(aPath).min(1).max(FILE_LIMITS.downloads),
]);
const download = ofOwner.extend({ files: paths.optional() });
const single = ofOwner.extend({ file: aPath });
const listing = ofOwner.extend({ path: aPath.optional() });
const MAX_UPLOAD_BYTES = (FILE_LIMITS.uploads + 1) * FILE_LIMITS.bytes;

/** Files in a kernel's working directory. The Python client sends JSON bodies with its GETs. */
@BackendAi("kernel/:id")
export class FilesController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("POST", "upload", {
    ...AS_RUNNER,
    status: 204,
    streamed: true,
    summary: "Put files into a session",
  })
  async upload(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(ofOwner) query: OfOwner,
    @Req() request: FastifyRequest,
  ) {
    const doc = await this.kernel(caller, id, query);
    const body = await whole(streamedBody(request, MAX_UPLOAD_BYTES));
    for (const { path, content } of await filesIn(request.headers["content-type"] ?? "", body)) {
      await this.commands.execute(
        new CallKernel(caller, doc, "upload", { path, content: content.toString("base64") }),
      );
    }
  }

  @Route("GET", "download", {
    ...AS_RUNNER,
    summary: "Get files from a session, each as a tar archive",
  })
  async download(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(download) query: z.output<typeof download>,
    @Res() reply: FastifyReply,
  ) {
    const doc = await this.kernel(caller, id, query);
    const { files } = query.files
      ? { files: query.files }
      : readJsonBody(await bodyOf(reply.request), z.object({ files: paths }));
    const boundary = randomUUID();
    const parts: (string | Buffer)[] = [];
    for (const path of files) {
      const archive = await this.archive(caller, doc, path);
      const headers = `Content-Type: application/x-tar\r\nContent-Length: ${archive.length}`;
      parts.push(`--${boundary}\r\n${headers}\r\n\r\n`, archive, "\r\n");
    }
    const body = Buffer.concat([...parts, `--${boundary}--\r\n`].map((part) => Buffer.from(part)));
    await reply.type(`multipart/mixed; boundary=${boundary}`).send(body);
  }

  @Route("GET", "download_single", {
    ...AS_RUNNER,
    summary: "Get one file from a session, as a tar archive",
  })
  async downloadSingle(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(single) query: z.output<typeof single>,
    @Res() reply: FastifyReply,
  ) {
    const doc = await this.kernel(caller, id, query);
    await reply.type("application/x-tar").send(await this.archive(caller, doc, query.file));
  }

  @Route("GET", "files", { ...AS_RUNNER, summary: "List a directory of a session" })
  async list(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(listing) query: z.output<typeof listing>,
    @Req() request: FastifyRequest,
  ) {
    const doc = await this.kernel(caller, id, query);
    const path = query.path ?? readJsonBody(await bodyOf(request), listing).path ?? ".";
    try {
      const { files, abspath } = await this.commands.execute(
        new CallKernel(caller, doc, "list", { path }),
      );
      return { files: JSON.stringify(files), errors: "", abspath };
    } catch (error) {
      // The protocol tells of a missing directory inside a successful answer.
      if (!(error instanceof Refusal) || error instanceof Problem || error.kind !== "not_found")
        throw error;
      return { files: "[]", errors: error.message, abspath: path };
    }
  }

  private kernel(caller: Caller, id: string, query: OfOwner): Promise<KernelDoc> {
    return this.queries.execute(new GetKernel(caller, id, { accessKey: query.owner_access_key }));
  }

  private async archive(caller: Caller, doc: KernelDoc, path: string): Promise<Buffer> {
    const base64 = await this.commands.execute(new CallKernel(caller, doc, "download", { path }));
    return Buffer.from(base64, "base64");
  }
}

/** Checks all of them before any is written. */
async function filesIn(type: string, body: Buffer): Promise<{ path: string; content: Buffer }[]> {
  const { Busboy } = await import("@fastify/busboy");
  const parts: Promise<{ path: string; content: Buffer }>[] = [];
  try {
    const limits = { parts: 2 * FILE_LIMITS.uploads };
    const parser = new Busboy({ headers: { "content-type": type }, preservePath: true, limits });
    parser.on("file", (_, stream, name) =>
      parts.push(whole(stream).then((content) => ({ path: decodePath(name), content }))),
    );
    await Promise.race([once(parser.end(body), "finish"), once(parser, "partsLimit")]).finally(() =>
      Promise.allSettled(parts),
    );
    const files = await Promise.all(parts);
    if (files.length === 0 || files.length > FILE_LIMITS.uploads)
      throw new Error(`it must have 1 to ${FILE_LIMITS.uploads} files`);
    for (const { path, content } of files) {
      if (content.length > FILE_LIMITS.bytes)
        throw new Error(`${path} is over ${FILE_LIMITS.bytes} bytes`);
      if (path.split("/").includes("..")) throw new Error(`${path} leaves the working directory`);
    }
    return files;
  } catch (error) {
    throw new Refusal("invalid", `Cannot take the upload: ${messageOf(error)}.`);
  }
}
