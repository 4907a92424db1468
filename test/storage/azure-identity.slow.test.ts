import { readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { UnsecuredJWT } from "jose";
import { expect, it } from "vitest";
import { run } from "../../infra/child.ts";
import { listen } from "../../infra/ports.ts";
import { startAzurite } from "../../infra/services/azurite.ts";
import { createCertificate } from "../../infra/services/redis-group.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";

const TENANT = "11111111-1111-1111-1111-111111111111";
const CLIENT = "22222222-2222-2222-2222-222222222222";

/** Node reads its trusted certificates at start, so the store runs in a process of its own. */
const PROGRAM = `
  import { BlobServiceClient, StorageSharedKeyCredential } from "@azure/storage-blob";
  import { openStore, parseStoreUrl } from "./src/storage/drivers.ts";
  import { bytesOf } from "./src/uploads/objects/bytes.ts";
  const { account, key, endpoint } = JSON.parse(process.env.AZURITE);
  const owner = new BlobServiceClient(endpoint, new StorageSharedKeyCredential(account, key));
  await owner.getContainerClient("files").createIfNotExists();

  const url = "azblob://" + account + "/files?clientId=${CLIENT}&endpoint=" + endpoint;
  const { objects, check, close } = await openStore(parseStoreUrl(url, "media"));
  await check();
  await objects.put({ key: "a b", type: "text/plain" }, bytesOf([Buffer.from("content")]));
  const link = await objects.presign("a b", { type: "text/plain", disposition: "inline", seconds: 60 });
  console.log(new URL(link).searchParams.get("skoid"), await (await fetch(link)).text());
  await close();
`;

/** Stands in for Microsoft Entra: it gives a token for the service account token `trusted`. */
async function startAuthority(pem: Buffer) {
  const forms: Record<string, string>[] = [];
  const server = createServer({ key: pem, cert: pem }, async (request, response) => {
    const base = `https://${request.headers.host}/${TENANT}`;
    const answer = (status: number, body: object) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    if (request.method === "GET") {
      const endpoints = { token_endpoint: `${base}/token`, authorization_endpoint: `${base}/authorize` };
      return answer(200, { ...endpoints, issuer: `${base}/v2.0`, jwks_uri: `${base}/keys` });
    }
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    forms.push(form);
    if (form.client_assertion !== "trusted") {
      return answer(401, { error: "invalid_client", error_description: "No matching federated identity" });
    }
    const token = new UnsecuredJWT({ oid: CLIENT, tid: TENANT })
      .setIssuer(`https://sts.windows.net/${TENANT}/`)
      .setAudience("https://storage.azure.com")
      .setIssuedAt()
      .setNotBefore("-1m")
      .setExpirationTime("1h");
    answer(200, { token_type: "Bearer", expires_in: 3600, access_token: token.encode() });
  });
  defer(() => server.close().closeAllConnections());
  return { url: `https://127.0.0.1:${await listen(server)}`, forms };
}

it("signs in with a workload identity, presigns with a delegated key, and explains a refusal", async () => {
  const dir = await tempDir();
  const [pemFile, tokenFile] = [await createCertificate(dir), join(dir, "token")];
  const authority = await startAuthority(await readFile(pemFile));
  const azurite = await startAzurite({ pemFile });
  defer(azurite.stop);
  // With a token file, the store tries no other identity, so no request goes to a metadata address.
  const env = {
    AZURE_FEDERATED_TOKEN_FILE: tokenFile,
    AZURE_AUTHORITY_HOST: authority.url,
    AZURE_TENANT_ID: TENANT,
    NODE_EXTRA_CA_CERTS: pemFile,
    AZURITE: JSON.stringify(azurite),
  };
  const runWith = async (token: string) => {
    await writeFile(tokenFile, token);
    return run(process.execPath, ["--import", "tsx", "--input-type=module", "--eval", PROGRAM], { env });
  };

  expect(await runWith("trusted")).toBe(`${CLIENT} content\n`);
  expect(authority.forms).toMatchObject([{ client_id: CLIENT, scope: "https://storage.azure.com/.default" }]);
  await expect(runWith("other")).rejects.toThrow(/no identity could sign in.*No matching federated identity/);
});
