import { expect, test } from "vitest";
import { AddressGuard } from "../../src/jobs/imports/guard.ts";
import { Imports } from "../../src/jobs/imports/imports.ts";
import { appending, draftAt } from "../ietf-draft/wire.ts";
import { places } from "../jobs/places.ts";
import { seededBytes, sha256 } from "../support/bytes.ts";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { tusAt } from "../tus/wire.ts";
import { ann, createWorld } from "../uploads/world.ts";
import { startServer } from "./source.ts";
import { IMPORTS, userOf } from "./user.ts";

test.each(["files", "redis"])("refused imports leave no job in %s", async (kind) => {
  const place = await places[kind]();
  const imports = new Imports({
    uploads: createWorld().node(),
    jobs: place.open(),
    guard: new AddressGuard([]),
  });
  const add = (rest = {}) =>
    imports.add({ owner: "ann", grant: { maxActive: 1 } }, { url: "http://files.test/a", ...rest });
  await expect(add({ meta: [] })).rejects.toMatchObject({ code: "invalid_request" });
  const { id } = await add();
  const refusals = await Promise.all(Array.from({ length: 10 }, () => add().catch(({ code }) => code)));
  expect(refusals).toEqual(Array(10).fill("too_many_active"));
  expect(await place.stored()).toEqual([expect.stringContaining(id), expect.stringContaining(id)]);
});

test("an import's owner cannot write to it on any transport, and does not disturb it by trying", async () => {
  const [real, forged] = [seededBytes(1000, 1), seededBytes(1000, 2)];
  const responses = [];
  const source = await startServer((_request, response) => responses.push(response));
  const gateway = await startGateway(IMPORTS);
  const [user, tus] = [userOf(gateway), tusAt(gateway.url)];
  const { id } = await user.start(source.url);
  await until(() => responses[0]);

  const answers = [
    await tus.patch(id, 0, forged, { "upload-length": 1000 }),
    await draftAt(gateway.url, 6).send("PATCH", `/files/${id}`, appending(6, 0, true), forged),
    await tus.final([`/files/${id}`]),
    await tus.head(id),
  ];
  expect(answers.map(({ status }) => status)).toEqual([403, 403, 403, 200]);
  const { ask } = await connectWire(gateway.url);
  expect(await ask("join", { version: 1, id })).toMatchObject({ error: { code: "forbidden" } });

  responses[0].end(real);
  expect(await user.ending({ id })).toMatchObject({ stored: sha256(real) });
  expect(source.requests).toHaveLength(1);
});

test("an import cannot be opened by its request key", async () => {
  const node = createWorld().node();
  const request = { key: "key", name: "a", size: null };
  await node.create(ann, { ...request, imported: true });
  await expect(node.open(ann, request)).rejects.toMatchObject({ code: "forbidden" });
});
