import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { tempDir } from "../support/clean-up";

export const AUTHORITY = "basicConstraints=critical,CA:true\nkeyUsage=critical,keyCertSign,cRLSign";
export const USER =
  "basicConstraints=critical,CA:false\nkeyUsage=critical,digitalSignature,keyEncipherment";

/** Credentials made by OpenSSL, Globus and VOMS. Each is `NAME.pem`: certificate, key and issuers. */
export class Grid {
  readonly dir = tempDir();
  /** What the server trusts. */
  readonly trusted = tempDir();
  /** What the tools trust, which is every authority, so that they make bad proxies too. */
  readonly known = tempDir();
  private readonly chains = new Map<string, string>();

  pem(name: string) {
    return path.join(this.dir, `${name}.pem`);
  }

  tool(program: string, ...args: string[]) {
    const env = { PATH: process.env.PATH, HOME: this.dir, X509_CERT_DIR: this.known };
    return execFileSync(program, args, { cwd: this.dir, env, stdio: "pipe" }).toString();
  }

  issue(
    name: string,
    subject: string,
    { by = name, extensions = USER, days = 2, bits = 2048, digest = "sha256" } = {},
  ) {
    const [key, certificate] = [`${name}.key`, `${name}.crt`];
    this.write("extensions", extensions);
    this.tool(
      "openssl",
      "req",
      "-newkey",
      `rsa:${bits}`,
      "-nodes",
      "-utf8",
      "-subj",
      subject,
      "-keyout",
      key,
      "-out",
      "request",
    );
    const signer = by === name ? ["-key", key] : ["-CA", `${by}.crt`, "-CAkey", `${by}.key`];
    this.tool(
      "openssl",
      "x509",
      "-req",
      "-in",
      "request",
      ...signer,
      `-${digest}`,
      "-days",
      `${days}`,
      "-extfile",
      "extensions",
      "-out",
      certificate,
    );
    const issuers = this.chains.get(by) ?? "";
    this.chains.set(name, by === name ? "" : this.read(certificate) + issuers);
    this.write(`${name}.pem`, this.read(certificate) + this.read(key) + issuers);
    if (extensions.includes("CA:true")) this.install(name, this.known);
    return name;
  }

  install(authority: string, into = this.trusted) {
    fs.writeFileSync(path.join(into, `${this.hash(authority)}.0`), this.read(`${authority}.crt`));
  }

  proxy(name: string, of: string, ...flags: string[]) {
    const form = flags.some((it) => it === "-old" || it === "-draft") ? [] : ["-rfc"];
    this.tool(
      "grid-proxy-init",
      ...form,
      "-bits",
      "2048",
      "-cert",
      `${of}.pem`,
      "-key",
      `${of}.pem`,
      "-out",
      `${name}.pem`,
      ...flags,
    );
    return name;
  }

  voms(
    name: string,
    of: string,
    { signer = "voms", vo = "testvo", fqan = `/${vo}/Role=NULL/Capability=NULL`, flags = [] } = {},
  ) {
    this.tool(
      "voms-proxy-fake",
      ...[
        "-rfc",
        "-cert",
        `${of}.crt`,
        "-key",
        `${of}.key`,
        "-certdir",
        this.known,
        "-bits",
        "2048",
      ],
      ...["-hostcert", `${signer}.crt`, "-hostkey", `${signer}.key`, "-uri", "localhost:15000"],
      ...[
        "-voms",
        vo,
        "-fqan",
        fqan,
        "-hours",
        "12",
        "-vomslife",
        "12",
        "-out",
        `${name}.pem`,
        ...flags,
      ],
    );
    return name;
  }

  /** Publishes an authority's revocation list, in place of its last one. */
  revoke(authority: string, names: string[], ...flags: string[]) {
    this.write("index", "");
    this.write(
      "ca.conf",
      "[ca]\ndefault_ca=it\n[it]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1",
    );
    const ca = [
      "ca",
      "-config",
      "ca.conf",
      "-cert",
      `${authority}.crt`,
      "-keyfile",
      `${authority}.key`,
    ];
    for (const name of names) this.tool("openssl", ...ca, "-revoke", `${name}.crt`);
    this.tool("openssl", ...ca, "-gencrl", ...flags, "-out", "list");
    fs.renameSync(
      path.join(this.dir, "list"),
      path.join(this.trusted, `${this.hash(authority)}.r0`),
    );
  }

  read(file: string) {
    return fs.readFileSync(path.join(this.dir, file), "utf8");
  }

  write(file: string, text: string) {
    fs.writeFileSync(path.join(this.dir, file), text, { mode: 0o600 });
  }

  private hash(name: string) {
    return this.tool("openssl", "x509", "-in", `${name}.crt`, "-noout", "-subject_hash").trim();
  }
}
