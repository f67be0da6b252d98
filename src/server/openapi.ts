import { Injectable, RequestMethod } from "@nestjs/common";
import { METHOD_METADATA, PATH_METADATA } from "@nestjs/common/constants";
import { DiscoveryService, MetadataScanner } from "@nestjs/core";
import { z } from "zod";
import { VERSION } from "../config/version";
import { ROUTE, ROUTE_INPUT, type RouteInput, type RouteOptions } from "../core/http/route";

interface DeclaredRoute extends RouteOptions, RouteInput {
  readonly method: string;
  readonly path: string;
}

const ERROR = {
  description: "A refusal, with its cause",
  content: {
    "application/json": {
      schema: {
        type: "object",
        properties: { error: { type: "array", items: { type: "string" } } },
      },
    },
  },
};

/** Describes the routes from their own declarations and the schemas that validate them. */
@Injectable()
export class OpenApi {
  constructor(
    private readonly discovery: DiscoveryService,
    private readonly scanner: MetadataScanner,
  ) {}

  document(): object {
    const paths: Record<string, Record<string, object>> = {};
    for (const route of this.routes()) {
      (paths[route.path.replace(/:(\w+)/g, "{$1}")] ??= {})[route.method] = operation(route);
    }
    const chef = "Chef's request signing, versions 1.0, 1.1 and 1.3";
    const securitySchemes = {
      bearer: { type: "http", scheme: "bearer" },
      chef: { type: "apiKey", in: "header", name: "X-Ops-Authorization-1", description: chef },
      backendai: {
        type: "apiKey",
        in: "header",
        name: "Authorization",
        description: "Backend.AI's request signing",
      },
    };
    const info = { title: "Muster", version: VERSION };
    return { openapi: "3.1.0", info, paths, components: { securitySchemes } };
  }

  private routes(): DeclaredRoute[] {
    return this.discovery.getControllers().flatMap(({ metatype }) => {
      const prototype = metatype?.prototype as Record<string, object>;
      const base = String(Reflect.getMetadata(PATH_METADATA, prototype.constructor));
      return this.scanner.getAllMethodNames(prototype).flatMap((name) => {
        const read = <T>(key: unknown): T => Reflect.getMetadata(key, prototype[name] ?? {}) as T;
        const options = read<RouteOptions | undefined>(ROUTE);
        if (!options) return [];
        const input = Reflect.getMetadata(ROUTE_INPUT, prototype, name) as RouteInput | undefined;
        const method = RequestMethod[read<RequestMethod>(METHOD_METADATA)].toLowerCase();
        return [read<string | string[]>(PATH_METADATA)].flat().map((own) => {
          const path = `/${`${base}/${own}`.split("/").filter(Boolean).join("/")}`;
          return { ...options, ...input, method, path };
        });
      });
    });
  }
}

function operation({
  path,
  summary,
  needs,
  hmac,
  status = 200,
  body,
  query,
}: DeclaredRoute): object {
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const inQuery = Object.entries<z.ZodType>(query?.shape ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    schema: jsonSchema(schema),
  }));
  return {
    summary,
    "x-needs": needs,
    security:
      needs === "anyone"
        ? []
        : [{ bearer: [] }, { chef: [] }, ...(hmac ? [{ backendai: [] }] : [])],
    parameters: [...inPath, ...inQuery],
    requestBody: body && { content: { "application/json": { schema: jsonSchema(body) } } },
    responses: { [status]: { description: "Success" }, default: ERROR },
  };
}

function jsonSchema(schema: z.ZodType): object {
  return { ...z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), $schema: undefined };
}
