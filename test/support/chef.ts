import { createHash, generateKeyPairSync, privateEncrypt } from "node:crypto";

const keys = new Map();

/** The same key for the same label throughout a test file, since making one is slow. */
export function rsaKey(label = "shared") {
  if (!keys.has(label)) {
    const pair = generateKeyPairSync("rsa", {
      modulusLength: 2048,
      publicKeyEncoding: { type: "spki", format: "pem" },
      privateKeyEncoding: { type: "pkcs1", format: "pem" },
    });
    keys.set(label, pair);
  }
  return keys.get(label);
}

export const sha1 = (data) => createHash("sha1").update(data).digest("base64");

/** Signing version 1.0, written from its description and with none of Muster's code. */
export function chefHeaders({ name, key, method, path, body = "", time = Date.now() }) {
  const timestamp = new Date(time).toISOString().replace(/\.\d+/, "");
  const text =
    `Method:${method}\nHashed Path:${sha1(path.split("?")[0])}\nX-Ops-Content-Hash:${sha1(body)}\n` +
    `X-Ops-Timestamp:${timestamp}\nX-Ops-UserId:${name}`;
  const pieces = privateEncrypt(key, Buffer.from(text))
    .toString("base64")
    .match(/.{1,60}/g);
  return {
    "X-Ops-Sign": "version=1.0",
    "X-Ops-Userid": name,
    "X-Ops-Timestamp": timestamp,
    "X-Ops-Content-Hash": sha1(body),
    ...Object.fromEntries(pieces.map((piece, i) => [`X-Ops-Authorization-${i + 1}`, piece])),
  };
}

/** Makes a request count as one of Chef's own tools. */
export const AS_KNIFE = { "X-Chef-Version": "16.12.3" };
