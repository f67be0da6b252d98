import {
  applyDecorators,
  createParamDecorator,
  type ExecutionContext,
  HttpCode,
  RequestMapping,
  RequestMethod,
  SetMetadata,
} from "@nestjs/common";
import { RouteConfig } from "@nestjs/platform-fastify";
import type { FastifyRequest } from "fastify";
import type { z } from "zod";
import { describeProblems } from "../../wire/schemas";
import { decodeText, parseJson } from "../../wire/text";
import type { Caller } from "../caller";
import type { Need } from "../need";
import { messageOf, Refusal } from "../refusal";
import { rawBodyOf } from "./body";

export interface RouteOptions {
  readonly needs: Need;
  readonly summary: string;
  readonly status?: number;
  /** The route reads its own body, through `streamedBody`. */
  readonly streamed?: boolean;
  /** It takes Backend.AI's signatures, which cover no body and so are good nowhere else. */
  readonly hmac?: boolean;
}

export const ROUTE = Symbol("route");
export const ROUTE_INPUT = Symbol("route input");

export interface RouteInput {
  body?: z.ZodType;
  query?: z.ZodObject;
}

export const API = "api/v1";
export const ORG_API = `${API}/organizations/:org`;
export const PUSHY_API = "organizations/:org/pushy";

declare module "fastify" {
  interface FastifyRequest {
    caller?: Caller;
  }
}

/** Declares a route together with who may use it. A route declared any other way is closed. */
export function Route(
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE",
  path: string | string[],
  options: RouteOptions,
): MethodDecorator {
  return applyDecorators(
    RequestMapping({ method: RequestMethod[method], path }),
    HttpCode(options.status ?? 200),
    SetMetadata(ROUTE, options),
    RouteConfig({ streamed: options.streamed, hmac: options.hmac }),
  );
}

const requestOf = (context: ExecutionContext): FastifyRequest =>
  context.switchToHttp().getRequest<FastifyRequest>();

/** A request that a schema turned down. */
export class InvalidInput extends Refusal {
  constructor(
    what: string,
    readonly problems: z.ZodError,
  ) {
    super("invalid", `Invalid ${what}: ${describeProblems(problems)}.`);
  }
}

function validated<Schema extends z.ZodType>(
  what: string,
  schema: Schema,
  value: unknown,
): z.output<Schema> {
  const result = schema.safeParse(value);
  if (!result.success) throw new InvalidInput(what, result.error);
  return result.data;
}

/** Also notes the schema on the route, for the OpenAPI document. */
function input(
  schemas: RouteInput,
  read: (request: FastifyRequest) => unknown,
): ParameterDecorator {
  const inject = createParamDecorator((_: unknown, context) => read(requestOf(context)))();
  return (target, method = "", index) => {
    const others = Reflect.getMetadata(ROUTE_INPUT, target, method) as RouteInput | undefined;
    Reflect.defineMetadata(ROUTE_INPUT, { ...others, ...schemas }, target, method);
    inject(target, method, index);
  };
}

export function readJsonBody<Schema extends z.ZodType>(
  bytes: Buffer,
  schema: Schema,
): z.output<Schema> {
  let value: unknown;
  try {
    value = bytes.length === 0 ? {} : parseJson(decodeText(bytes));
  } catch (error) {
    throw new Refusal("invalid", `Cannot read the request's body: ${messageOf(error)}.`);
  }
  return validated("request", schema, value);
}

export const JsonBody = (body: z.ZodType): ParameterDecorator =>
  input({ body }, (request) => readJsonBody(rawBodyOf(request), body));

export const QueryString = (query: z.ZodObject): ParameterDecorator =>
  input({ query }, (request) => validated("query", query, request.query));

export const Who = createParamDecorator((_: unknown, context) => requestOf(context).caller);

/** Chef's HTTP library always sends this header. Such a request gets the shipped wording. */
export function isFromChef(request: FastifyRequest): boolean {
  return request.headers["x-chef-version"] !== undefined;
}
