import express from "express";
import { expect, test } from "vitest";
import { PART, startCluster, untilUpload } from "../cluster/cluster.ts";
import { balance } from "../support/balancer.ts";
import { MiB, seededFile } from "../support/bytes.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { startHttp } from "./app.ts";
import { pages, useTab } from "./browser.ts";

const visit = useTab();

test("an unchanged page on our script finishes a file through a node's SIGKILL", async () => {
  const site = await startHttp(express().use(pages()));
  const { a, b, expectStored, expectNoLeftovers } = await startCluster({ PARTWAY_ALLOWED_ORIGINS: site.url });
  const proxy = await tcpProxy((await balance(a, b)).url);
  const source = await seededFile(PART + 3 * MiB);
  const { page, ended, faults } = await visit(site.url, {
    script: `${b.url}/siofu/client.js`,
    url: proxy.url,
    socket: { transports: ["websocket"] },
  });
  await page.evaluate("siofu.listenOnInput(input)");
  const pastFirstPart = proxy.afterBytes(PART + MiB / 2, () => proxy.throttle(20_000));
  await page.setInputFiles("#input", source.path);
  await pastFirstPart;
  const [{ id }] = await until(async () => (await (await fetch(`${b.url}/v1/uploads`)).json()).uploads);
  await untilUpload(b, id, ({ offset }) => offset >= PART);
  await a.stop();
  proxy.throttle(Infinity);

  const [ending] = await ended();
  expect(ending).toMatchObject({ type: "complete", success: true, detail: { id } });
  await expectStored(ending.detail, source);
  expect(proxy.connections).toBeGreaterThan(1);
  expect(proxy.bytes.up).toBeLessThan(source.size + PART / 2);
  expect(faults).toEqual([]);
  await expectNoLeftovers();
});
