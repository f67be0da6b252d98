import { codeOf, messageOf } from "../../core/refusal";
import { isRecord } from "../../wire/text";

/** Nothing, if Azure says that this very thing is not there. An unknown subscription is a 404 too. */
export async function ifThere<T>(read: Promise<T>): Promise<T | undefined> {
  try {
    return await read;
  } catch (error) {
    if (/^(Resource(Group)?)?NotFound$/.test(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

/** One line, with the code and the details, where the cause often is. */
export function explain(error: unknown, secrets: readonly (string | undefined)[] = []): string {
  const { code, details } = isRecord(error) ? error : {};
  const body = isRecord(details) && isRecord(details.error) ? details.error : details;
  const causes: unknown[] = isRecord(body) && Array.isArray(body.details) ? body.details : [];
  const message = messageOf(error);
  const text = [
    typeof code === "string" && !message.includes(code) ? `${code}: ${message}` : message,
    ...causes.map(messageOf),
  ].join(" ");
  return secrets
    .reduce<string>((rest, secret) => (secret ? rest.replaceAll(secret, "[secret]") : rest), text)
    .replace(/\s+/g, " ")
    .slice(0, 2000);
}
