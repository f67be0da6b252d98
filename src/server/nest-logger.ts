import type { LoggerService } from "@nestjs/common";
import type { Logger } from "../config/logging";
import { isRecord } from "../wire/text";

/** Nest's account of its own start is of use only when debugging. */
const FRAMEWORK = /^(NestFactory|NestApplication|InstanceLoader|RoutesResolver|RouterExplorer)$/;

/** Sends what Nest's `Logger` is given to pino. A message may be an object with `msg` and fields. */
export function nestLogger(logger: Logger): LoggerService {
  const at =
    (level: "debug" | "info" | "warn" | "error") =>
    (message: unknown, ...rest: unknown[]): void => {
      const context = rest.pop();
      const plain = isRecord(message) && !(message instanceof Error);
      const fields = plain ? message : { msg: String(message), err: rest[0] };
      const quiet = level === "info" && FRAMEWORK.test(String(context));
      logger[quiet ? "debug" : level]({ context, ...fields });
    };
  return { debug: at("debug"), log: at("info"), warn: at("warn"), error: at("error") };
}
