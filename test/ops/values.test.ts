import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { readSettings, SETTING_NAMES } from "../../src/gateway/settings/read.ts";
import { SECRET_SETTINGS } from "../../src/gateway/settings/table.ts";

const read = async (path: string) => parse(await readFile(path, "utf8"));

test("the chart's values.schema.json offers every setting that the chart does not set itself", async () => {
  const { settings, secrets } = (await read("helm/partway/values.schema.json")).properties;
  const own = ["port", "metricsPort", "dataDir", "runJobs", "redisCaFile", "redisCertFile", "redisKeyFile"];
  expect(new Set([...Object.keys(settings.properties), ...SECRET_SETTINGS, ...own])).toEqual(
    new Set(SETTING_NAMES),
  );
  expect(Object.keys(secrets.properties)).toEqual(expect.arrayContaining([...SECRET_SETTINGS]));
});

test("the chart's defaults are the gateway's", async () => {
  expect(readSettings((await read("helm/partway/values.yaml")).settings)).toEqual(readSettings({}));
});
