import { describe, expect, it } from "vitest";
import { openStore, parseStoreUrl, storeVariables } from "../../src/storage/drivers.ts";
import { defer } from "../support/cleanup.ts";
import { answering } from "../support/http-server.ts";

const errorOf = (url: string) => {
  try {
    parseStoreUrl(url);
  } catch (error) {
    return (error as Error).message;
  }
};

describe("a store's URL", () => {
  it("gives the bucket and its options", () => {
    const url = "s3://files/?region=eu-west-1&endpoint=http://127.0.0.1:9000/&sse=aws:kms&addressing=virtual";
    expect(parseStoreUrl(url)).toMatchObject({
      location: "s3://files",
      names: ["files"],
      parameters: {
        region: "eu-west-1",
        endpoint: "http://127.0.0.1:9000",
        sse: "aws:kms",
        addressing: "virtual",
      },
    });
  });

  it.each([
    ["files", "must look like s3://bucket"],
    ["gs://files", "must look like s3://bucket"],
    ["s3://files/folder", "must look like s3://bucket."],
    ["azblob://account", "must look like azblob://account/container."],
    ["azblob://account/files?region=eu", 'no parameter "region"'],
    ["s3://files?regoin=eu", 'no parameter "regoin". It has region,'],
    ["s3://files?constructor=x", 'no parameter "constructor"'],
    ["s3://files?region=a&region=b", "region is given twice"],
    ["s3://files?region=", "region must be a region"],
    ["s3://files?sse=yes", "sse must be AES256 or aws:kms"],
    ["s3://files?endpoint=localhost:9000", "endpoint must be an http:// or https:// URL"],
  ])("is refused if it is %s", (url, reason) => expect(errorOf(url)).toContain(reason));

  it.each([
    "s3://id:hunter2@files",
    "s3://id:hunter2/more@files",
    "s3://id:hunter?hunter2@files",
    "s3://files?secretAccessKey=hunter2",
    "azblob://account/files?sv=2020-12-06&sig=hunter2",
    "s3://files?endpoint=https://id:hunter2@localhost",
    "s3://files?endpoint=https://localhost?sig=hunter2",
    "AccountName=a;AccountKey=hunter2",
  ])("is refused without being quoted if it is %s", (url) => {
    expect(errorOf(url)).toMatch(/secret|login|must look like/);
    expect(errorOf(url)).not.toContain("hunter");
  });
});

describe("a named store", () => {
  const keys = { PARTWAY_STORE_EU_WEST_ACCESS_KEY_ID: "own", PARTWAY_STORE_EU_WEST_SECRET_ACCESS_KEY: "s" };

  it("signs with its own secrets and region, and names them when they are refused", async () => {
    let authorization: string | undefined;
    const endpoint = await answering(({ headers }, response) => {
      authorization = headers.authorization;
      response.writeHead(403).end("<Error><Code>InvalidAccessKeyId</Code></Error>");
    });
    const url = `s3://files?region=eu-west-1&endpoint=${endpoint}`;
    const store = await openStore(parseStoreUrl(url, "eu-west"), { env: keys });
    defer(store.close);
    await expect(store.check()).rejects.toThrow("Check PARTWAY_STORE_EU_WEST_ACCESS_KEY_ID");
    expect(authorization).toMatch(/Credential=own\/\d+\/eu-west-1\//);
    expect(storeVariables(parseStoreUrl(url, "eu-west"))).toEqual(expect.arrayContaining(Object.keys(keys)));
  });

  it("does not fall back to the default credentials when it has half a key pair", async () => {
    const env = { ...keys, PARTWAY_STORE_EU_WEST_SECRET_ACCESS_KEY: " " };
    await expect(openStore(parseStoreUrl("s3://files", "eu-west"), { env })).rejects.toThrow("Set both");
  });
});
