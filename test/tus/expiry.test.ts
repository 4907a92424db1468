import { expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { tusAt } from "./wire.ts";

test("a token that expires during a PATCH stops it, and a new one carries on", async () => {
  const file = seededBytes(1000);
  let expiresAt = Infinity;
  const gateway = await startGateway({
    authenticate({ token }) {
      if (token !== "brief") return { owner: "ann" };
      expiresAt = Date.now() + 1000;
      return { owner: "ann", expiresAt };
    },
  });
  const renewed = tusAt(gateway.url, "lasting");
  const url = await renewed.create(file.length);
  const request = tusAt(gateway.url, "brief").beginPatch(url, 0, { "content-length": file.length });
  request.write(file.subarray(0, 400));
  await until(() => Date.now() > expiresAt);

  expect(await request.end(file.subarray(400)).answer).toMatchObject({
    status: 423,
    detail: expect.stringContaining("token expired"),
  });
  expect(await renewed.offset(url)).toBe(400);
  await renewed.patch(url, 400, file.subarray(400));
  await renewed.expectContent(url, file);
});
