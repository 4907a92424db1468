// What `helm test` runs in the image: uploads a file through the Service, reads it back and deletes it.
import { randomBytes } from "node:crypto";
import { signToken } from "partway";
import { createClient } from "partway/client";
import msgpack from "socket.io-msgpack-parser";

const { env } = process;
const url = env.PARTWAY_URL;

function getToken() {
  if (env.PARTWAY_TEST_TOKEN) return env.PARTWAY_TEST_TOKEN.trim();
  if (!env.PARTWAY_JWT_SECRET) {
    if (env.PARTWAY_ALLOW_ANONYMOUS === "true") return undefined;
    throw new Error("The test cannot sign a token. Put one in a Secret, and name that in secrets.testToken.");
  }
  return signToken({
    secret: env.PARTWAY_JWT_SECRET.split(",")[0].trim(),
    owner: "helm-test",
    issuer: env.PARTWAY_JWT_ISSUER,
    audience: env.PARTWAY_JWT_AUDIENCE,
  });
}

const token = await getToken();
const path = (text) => ["", ...text.split("/").filter(Boolean)].join("/");
const client = createClient({
  url,
  token,
  connectTimeout: 30_000,
  transports: ["websocket"],
  path: path(`${new URL(url).pathname}/${env.PARTWAY_SOCKET_PATH ?? "socket.io"}`),
  namespace: path(env.PARTWAY_SOCKET_NAMESPACE ?? "") || "/",
  parser: env.PARTWAY_SOCKET_PARSER === "msgpack" ? msgpack : undefined,
});
const bytes = randomBytes(Number(env.FILE_SIZE));
const { id, key } = await client.upload(new Blob([bytes]), { name: "helm-test.bin" }).done;
client.close();

async function ask(method, suffix) {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(`${url}/v1/uploads/${id}${suffix}`, { method, headers });
  if (!response.ok)
    throw new Error(`${method} was answered with ${response.status}: ${await response.text()}`);
  return Buffer.from(await response.arrayBuffer());
}

if (!bytes.equals(await ask("GET", "/content"))) throw new Error(`${key} differs from what was sent.`);
await ask("DELETE", "");
console.log(`Uploaded ${bytes.length} bytes to ${key}, read them back and deleted them.`);
