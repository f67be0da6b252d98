import path from "node:path";
import { reading, readText } from "../../config/files";
import { isRecord, parseJson } from "../../wire/text";

export interface ServicePrincipal {
  readonly tenant: string;
  readonly client: string;
  readonly secret?: string;
  readonly certificate?: string;
  readonly certificatePassword?: string;
  readonly subscription?: string;
  readonly authority: string;
  readonly manager: string;
}

/** Either output of `az ad sp create-for-rbac`, or the `key value` lines of HTCondor's Python GAHP. */
export function readCredentials(file: string): ServicePrincipal {
  const text = readText(file);
  return reading(file, () => {
    const fields = new Map(
      entriesIn(text).map(([key, value]) => [key.toLowerCase().replaceAll("_", ""), value]),
    );
    const field = (...names: string[]): string | undefined =>
      names
        .map((name) => fields.get(name.toLowerCase()))
        .find((it): it is string => typeof it === "string" && it.trim() !== "")
        ?.trim();
    const needed = (...names: [string, ...string[]]): string => {
      const value = field(...names);
      if (value === undefined) throw new Error(`it has no ${names.join(" or ")}`);
      if (!/^[\w.:/-]+$/.test(value)) throw new Error(`its ${names[0]} is not an id`);
      return value;
    };
    const certificate = field("clientCertificate", "fileWithCertAndPrivateKey");
    const secret = field("clientSecret", "password", "secret");
    const [client, tenant] = [needed("clientId", "appId"), needed("tenantId", "tenant")];
    if ((secret ?? certificate) === undefined)
      throw new Error("it has neither a clientSecret nor a clientCertificate");
    return {
      client,
      tenant,
      secret,
      certificate: certificate && path.resolve(path.dirname(file), certificate),
      certificatePassword: field("clientCertificatePassword"),
      subscription: field("subscriptionId"),
      authority: endpoint(
        "activeDirectoryEndpointUrl",
        field("activeDirectoryEndpointUrl") ?? "https://login.microsoftonline.com",
      ),
      manager: endpoint(
        "resourceManagerEndpointUrl",
        field("resourceManagerEndpointUrl") ?? "https://management.azure.com",
      ),
    };
  });
}

function entriesIn(text: string): [string, unknown][] {
  // `az` prints its warnings first, and they are often saved too.
  const start = text.search(/^\s*[{[]/m);
  if (start < 0)
    return [...text.matchAll(/^[ \t]*(\w+)[ \t]+(.+)$/gm)].map(([, key = "", value]) => [
      key,
      value,
    ]);
  const json = parseJson(text.slice(start));
  if (!isRecord(json)) throw new Error("it must hold one object");
  if ("subscriptions" in json)
    throw new Error(
      "it is the Azure CLI's profile, which holds no secret; give NULL to use the CLI's login",
    );
  return Object.entries(json);
}

export function endpoint(name: string, url: string): string {
  if (!URL.canParse(url) || new URL(url).protocol !== "https:")
    throw new Error(`its ${name} must be an https URL`);
  return new URL(url).href.replace(/\/+$/, "");
}
