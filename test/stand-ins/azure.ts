import { randomUUID, verify, X509Certificate } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import path from "node:path";
import { ensureKey } from "../../src/config/keys";
import { CertificateAuthority } from "../../src/server/certificate-authority";
import { rsaKey } from "../support/chef";
import { cleanUp, tempDir, tempFile } from "../support/clean-up";
import { ArmError, need, RULES } from "./azure-rules";

export { ArmError };

export const SUBSCRIPTION = "11111111-2222-3333-4444-555555555555";
export const SECRET = "sEcret~of.the-client";
export const groupId = (name: string) => `/subscriptions/${SUBSCRIPTION}/resourceGroups/${name}`;

const VMS = "microsoft.compute/virtualmachines";
const PAGE = 7;

type Answer = [status: number, body?: unknown, headers?: object];

/**
 * A stand-in for Microsoft's sign-in and for Resource Manager, over HTTPS. Its shapes follow the
 * examples in Azure/azure-rest-api-specs. It has never been compared with the real service.
 */
export class AzureStandIn {
  /** By id, in lower case. */
  readonly resources = new Map();
  /** Each as `METHOD /path?query`, without the subscription. */
  readonly requests: string[] = [];
  /** Called with each request. It may throw an `ArmError`, or wait. */
  intercept: (request: string) => unknown = () => undefined;
  /** Called as a long operation would end. It may throw an `ArmError`, or return true to go on. */
  ending: (request: string) => unknown = () => undefined;
  /** VMs that the lists do not have yet. */
  readonly lagging = new Set<string>();
  /** Called for each VM that a scale set gains. What it returns is called when that is deleted. */
  booted: (vm: { hostname: string; customData: string }) => unknown = () => undefined;
  linkHost = "127.0.0.1";
  url: string;
  caFile: string;
  certificate: string;
  private readonly tokens = new Set<string>();
  private readonly instances = new Map();
  /** So that the first hosts' names have a capital letter. */
  private nextInstance = 10;
  private readonly operations = new Map();

  static async start() {
    const [it, dir] = [new AzureStandIn(), tempDir()];
    fs.mkdirSync(path.join(dir, "keys"));
    fs.writeFileSync(path.join(dir, "keys", "ca.key"), rsaKey().privateKey);
    const authority = await CertificateAuthority.load(dir, "stand-in");
    const key = await ensureKey(path.join(dir, "key"), "ec");
    await authority.ensure(path.join(dir, "cert"), key, { server: ["127.0.0.1"] });
    const identity = {
      key: fs.readFileSync(path.join(dir, "key")),
      cert: fs.readFileSync(path.join(dir, "cert")),
    };
    const server = https.createServer(identity, async (request, response) => {
      const [status, body, headers] = await it
        .answer(request)
        .catch(({ status = 400, code = "InvalidRequestContent", message, headers, details }) => [
          status,
          { error: { code, message, details } },
          headers,
        ]);
      response
        .writeHead(status, { ...(body && { "content-type": "application/json" }), ...headers })
        .end(JSON.stringify(body));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    cleanUp(() => server.close().closeAllConnections());
    it.url = `https://127.0.0.1:${server.address()["port"]}`;
    it.caFile = authority.file;
    it.certificate = tempFile(
      "principal.pem",
      rsaKey().privateKey + fs.readFileSync(authority.file),
    );
    return it;
  }

  get endpoints() {
    return { activeDirectoryEndpointUrl: this.url, resourceManagerEndpointUrl: `${this.url}/` };
  }

  credentials(more = {}) {
    const fields = {
      clientId: "client",
      clientSecret: SECRET,
      tenantId: "tenant",
      subscriptionId: SUBSCRIPTION,
    };
    return tempFile("azure.json", JSON.stringify({ ...fields, ...this.endpoints, ...more }));
  }

  issueToken() {
    const token = randomUUID();
    this.tokens.add(token);
    return token;
  }

  /** Puts a group there, or with `type` and `name` a resource in it, as if someone else had made it. */
  add(group: string, type = undefined, name = group, fields = {}) {
    const id = type ? `${groupId(group)}/providers/${type}/${name}` : groupId(group);
    if (type && !this.find(group)) this.add(group);
    const resource = {
      id,
      name,
      type,
      location: "centralus",
      ...fields,
      properties: { provisioningState: "Succeeded", ...fields["properties"] },
    };
    this.resources.set(id.toLowerCase(), resource);
    return resource;
  }

  /** A group, or the one resource of a type in it. */
  find(group: string, type = "") {
    return type
      ? this.within(groupId(group)).find((it) =>
          it.type?.toLowerCase().endsWith(`/${type.toLowerCase()}`),
        )
      : this.resources.get(groupId(group).toLowerCase());
  }

  instancesOf(scaleSet: string) {
    return this.instances.get(scaleSet) ?? [];
  }

  private resize(set, { sku, properties }) {
    const { osProfile } = set.properties.virtualMachineProfile;
    Object.assign(osProfile, properties?.virtualMachineProfile?.osProfile);
    Object.assign(set.sku, sku);
    const instances = this.instancesOf(set.name);
    this.instances.set(set.name, instances);
    while (instances.length < sku.capacity) {
      const number = this.nextInstance++;
      const computerName =
        osProfile.computerNamePrefix + number.toString(36).toUpperCase().padStart(6, "0");
      const shutDown = this.booted({
        hostname: computerName,
        customData: atob(osProfile.customData ?? ""),
      });
      instances.push({
        instanceId: String(number),
        properties: { osProfile: { computerName } },
        shutDown,
      });
    }
  }

  private dropInstances(set, going) {
    for (const { shutDown } of going) shutDown?.();
    this.instances.set(
      set.name,
      this.instancesOf(set.name).filter((it) => !going.includes(it)),
    );
    set.sku.capacity -= going.length;
  }

  private within(id: string) {
    return [...this.resources]
      .filter(([key]) => key.startsWith(`${id.toLowerCase()}/`))
      .map(([, it]) => it);
  }

  private async answer(request): Promise<Answer> {
    const url = new URL(request.url, this.url);
    const text = Buffer.concat(await request.toArray()).toString();
    const line = `${request.method} ${request.url.replace(`/subscriptions/${SUBSCRIPTION}`, "")}`;
    this.requests.push(line);
    await this.intercept(line);
    if (url.pathname.startsWith("/tenant/")) return this.signIn(url, new URLSearchParams(text));
    if (!this.tokens.has(request.headers.authorization?.slice(7)))
      throw new ArmError(401, "InvalidAuthenticationToken", "The access token is invalid.");
    if (url.pathname.startsWith("/operations/")) return this.poll(url);
    need(url.searchParams.has("api-version"), "MissingApiVersionParameter");
    if (!url.pathname.startsWith(`/subscriptions/${SUBSCRIPTION}/`))
      throw new ArmError(404, "SubscriptionNotFound", "The subscription could not be found.");
    const [, , , top, group, ...rest] = url.pathname.toLowerCase().split("/");
    if (top !== "resourcegroups" || !group) return this.list(url);
    const body = text && JSON.parse(text);
    if (rest.length === 0 && request.method === "PUT")
      return this.putGroup(url.pathname.split("/")[4], body);
    if (!this.find(group))
      throw new ArmError(
        404,
        "ResourceGroupNotFound",
        `Resource group '${group}' could not be found.`,
      );
    if (rest[0] === "resources") return this.page(url, this.within(groupId(group)));
    return this.change(request.method, url, body, line);
  }

  private signIn({ pathname }: URL, form: URLSearchParams): Answer {
    const base = `${this.url}/tenant`;
    if (pathname.endsWith("openid-configuration"))
      return [
        200,
        {
          token_endpoint: `${base}/oauth2/v2.0/token`,
          authorization_endpoint: `${base}/oauth2/v2.0/authorize`,
          issuer: `${base}/v2.0`,
          jwks_uri: `${base}/keys`,
        },
      ];
    const [, signed, signature] = /^(.*)\.(.*)$/.exec(form.get("client_assertion") ?? "") ?? [];
    const key = new X509Certificate(fs.readFileSync(this.caFile)).publicKey;
    const proven = signed
      ? [1, 6].some((padding) =>
          verify(
            "sha256",
            Buffer.from(signed),
            { key, padding },
            Buffer.from(signature, "base64url"),
          ),
        )
      : form.get("client_secret") === SECRET;
    if (
      !proven ||
      form.get("client_id") !== "client" ||
      form.get("scope") !== `${this.url}/.default`
    )
      return [
        401,
        {
          error: "invalid_client",
          error_description: `AADSTS7000215: Invalid client secret ${form.get("client_secret")}.\r\nTrace ID: 1\r\n`,
        },
      ];
    return [200, { token_type: "Bearer", expires_in: 3599, access_token: this.issueToken() }];
  }

  private list(url: URL): Answer {
    const all = [...this.resources.values()];
    if (/resourcegroups$/i.test(url.pathname))
      return this.page(
        url,
        all.filter(({ type }) => !type),
      );
    const wanted =
      /^resourceType eq '(.*)'$/.exec(url.searchParams.get("$filter"))?.[1].toLowerCase() ?? VMS;
    const found = all.filter(
      ({ type, name }) => type?.toLowerCase() === wanted && !this.lagging.has(name),
    );
    const shown = found.map((vm) =>
      url.searchParams.get("statusOnly") === "true"
        ? { id: vm.id, name: vm.name, properties: { instanceView: viewOf(vm) } }
        : vm,
    );
    return this.page(
      url,
      shown.map((vm) => ({
        ...vm,
        id: vm.id.replace(/(?<=resourceGroups\/)[^/]+/, (group) => group.toUpperCase()),
      })),
    );
  }

  /** The second page is empty. */
  private page(url: URL, items): Answer {
    const page = Number(url.searchParams.get("page"));
    const from = PAGE * Math.max(0, page - 1);
    url.hostname = this.linkHost;
    url.searchParams.set("page", `${page + 1}`);
    return [
      200,
      {
        value: page === 1 ? [] : items.slice(from, from + PAGE),
        nextLink: from + PAGE < items.length ? url.href : undefined,
      },
    ];
  }

  private putGroup(name: string, { location, tags }): Answer {
    need(
      ["centralus", "westus"].includes(location),
      "LocationNotAvailableForResourceGroup",
      `The location '${location}' is not available.`,
    );
    if (this.find(name)?.properties.provisioningState === "Deleting")
      throw new ArmError(409, "ResourceGroupBeingDeleted", "It is being deleted.");
    return [this.find(name) ? 200 : 201, this.add(name, undefined, name, { location, tags })];
  }

  private change(method: string, url: URL, body, line: string): Answer {
    const id = url.pathname.replace(/\/resourcegroups\//i, "/resourceGroups/");
    if (method === "PUT") return this.put(id, body, line);
    if (/ScaleSets\/[^/]+\/virtualMachines$/i.test(id))
      return this.page(url, this.instancesOf(id.split("/")[4]));
    const [, target, action] = method === "POST" ? /^(.*)\/(\w+)$/.exec(id) : [id, id];
    const found = this.resources.get(target.toLowerCase());
    if (!found && method === "DELETE") return [204];
    if (!found) throw new ArmError(404, "ResourceNotFound", `The Resource '${id}' was not found.`);
    if (method === "GET")
      return [
        200,
        url.searchParams.has("$expand")
          ? { ...found, properties: { ...found.properties, instanceView: viewOf(found) } }
          : found,
      ];
    if (method === "PATCH") return [200, found, this.begin(line, () => this.resize(found, body))];
    if (action === "delete") {
      const going = this.instancesOf(found.name).filter((it) =>
        body.instanceIds.includes(it.instanceId),
      );
      need(going.length === body.instanceIds.length, "InvalidParameter", "instanceIds");
      return [202, undefined, this.begin(line, () => this.dropInstances(found, going), true)];
    }
    const power = {
      start: "running",
      restart: "running",
      deallocate: "deallocated",
      poweroff: "stopped",
    }[action];
    if (method === "POST")
      return [202, undefined, this.begin(line, () => (found.power = power), true)];
    const remove = () =>
      [found, ...this.within(id)].forEach((it) => this.resources.delete(it.id.toLowerCase()));
    if (found.type) return [200, void remove()];
    found.properties.provisioningState = "Deleting";
    const failed = () => (found.properties.provisioningState = "Succeeded");
    return [202, undefined, { location: this.begin(line, remove, true, failed).location }];
  }

  private put(id: string, body, line: string): Answer {
    const [, , , , group, , provider, kind, name, ...below] = id.split("/");
    if (/\/roleAssignments\/[0-9a-f-]{36}$/.test(id) || below[0] === "accessPolicies")
      return this.grant(id, body);
    const resource = { id, name, type: `${provider}/${kind}`, properties: {}, ...body };
    need(RULES[resource.type.toLowerCase()] && body.location, "InvalidResourceType");
    if (this.find(group).properties.provisioningState === "Deleting")
      throw new ArmError(409, "ResourceGroupBeingDeleted", "It is being deleted.");
    RULES[resource.type.toLowerCase()](resource, (reference: string) => {
      const parent = this.resources.get(reference.split("/").slice(0, 9).join("/").toLowerCase());
      const there =
        parent &&
        JSON.stringify(parent).toLowerCase().includes(`"id":"${reference.toLowerCase()}"`);
      need(
        there &&
          parent.properties.provisioningState !== "Creating" &&
          parent.location === body.location,
        "InvalidResourceReference",
        `${reference} is not there, or is in another region.`,
      );
      return parent;
    });
    this.resources.set(id.toLowerCase(), resource);
    if (!/^Microsoft\.(Compute|Network)$/.test(provider)) return [201, resource];
    const becomes = (provisioningState) => () =>
      Object.assign(resource.properties, { provisioningState });
    becomes("Creating")();
    return [
      201,
      resource,
      this.begin(
        line,
        () => becomes("Succeeded")() && (resource.power = "running"),
        false,
        becomes("Failed"),
      ),
    ];
  }

  private grant(id: string, { properties }): Answer {
    const [policy] = properties.accessPolicies ?? [];
    const principal = policy?.objectId ?? properties.principalId;
    need(
      [...this.resources.values()].some(
        (it) => (it.identity ?? it.properties).principalId === principal && !it.isGrant,
      ),
      "PrincipalNotFound",
    );
    const key = policy ? id.replace(/\w+$/, principal) : id;
    if (id.endsWith("/remove")) this.resources.delete(key.toLowerCase());
    else
      this.resources.set(key.toLowerCase(), {
        id: key,
        type: "Microsoft.Authorization/grants",
        isGrant: true,
        properties,
      });
    return [201, { id, properties }];
  }

  /** An operation is still in progress at its first poll. */
  private begin(line: string, succeed, withLocation = false, fail = () => undefined) {
    const id = randomUUID();
    const operation = { polls: 0, status: "InProgress", error: undefined };
    const timer = setInterval(() => {
      try {
        if (this.ending(line) === true) return;
        succeed();
        operation.status = "Succeeded";
      } catch ({ code, message, details }) {
        fail();
        Object.assign(operation, { status: "Failed", error: { code, message, details } });
      }
      clearInterval(timer);
    }, 10).unref();
    this.operations.set(id, operation);
    return {
      "azure-asyncoperation": `${this.url}/operations/${id}`,
      ...(withLocation && { location: `${this.url}/operations/${id}?monitor=true` }),
    };
  }

  private poll(url: URL): Answer {
    const operation = this.operations.get(url.pathname.split("/")[2]);
    const { status, error } =
      operation.polls++ === 0 ? { status: "InProgress", error: undefined } : operation;
    if (!url.searchParams.has("monitor")) return [200, { status, error }];
    return status === "InProgress"
      ? [202, undefined, { location: url.href }]
      : error
        ? [409, { error }]
        : [200];
  }
}

const viewOf = ({ power, properties }) => ({
  statuses: [
    `ProvisioningState/${properties.provisioningState.toLowerCase()}`,
    power && `PowerState/${power}`,
  ]
    .filter(Boolean)
    .map((code) => ({ code })),
});
