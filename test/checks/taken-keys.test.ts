import { Upload } from "tus-js-client";
import { describe, expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { tokenFor } from "../support/gateway.ts";
import { redisRig, STORES } from "./redis-rig.ts";
import { BYTES, byEveryWay, WAY_NAMES } from "./ways-in.ts";

const KEY = "docs/{owner}/{name}";
const FILES = WAY_NAMES.map((name) => ({ key: `docs/ada/${name}` }));
const TAKEN = expect.stringMatching(/^Another file is stored under this name/);
const bytes = seededBytes(BYTES.length, "another");

describe.each(STORES)("on %s, a second upload to a start hook's key", (store) => {
  test("fails for good by every way in, and replaces the file only if it may and has passed", async () => {
    const answers = { replace: false, refuse: undefined };
    const { send, expectServed, expectOnly, list } = await redisRig(store, {
      beforeStart: () => ({ key: KEY, replace: answers.replace }),
      beforeComplete: () => ({ refuse: answers.refuse }),
    });
    expect(await send()).toEqual(byEveryWay("completed"));
    expect(await send({ bytes })).toEqual(byEveryWay(TAKEN));
    expect((await list("failed")).map(({ error }) => error.code)).toEqual(FILES.map(() => "key_exists"));
    Object.assign(answers, { replace: true, refuse: "No." });
    expect(await send({ bytes })).toEqual(byEveryWay("No."));
    await expectServed(FILES, BYTES);

    answers.refuse = undefined;
    expect(await send({ bytes })).toEqual(byEveryWay("completed"));
    await expectServed(FILES, bytes);
    await expectOnly(FILES);
  });

  test("fails for good without checks too, and tus-js-client does not send it again", async () => {
    const { send, expectServed, expectOnly, list, gateway } = await redisRig(store, {
      beforeStart: () => ({ key: KEY }),
    });
    expect(await send()).toEqual(byEveryWay("completed"));
    expect(await send({ bytes })).toEqual(byEveryWay(TAKEN));
    const headers = { authorization: `Bearer ${await tokenFor("ada")}` };
    const error = await new Promise((end) => {
      const options = { endpoint: `${gateway.url}/files`, headers, metadata: { filename: "tus" } };
      new Upload(bytes, { ...options, onError: end, onSuccess: end }).start();
    });
    expect(String(error)).toContain("key_exists");
    expect(await list("failed")).toHaveLength(FILES.length + 1);
    await expectServed(FILES, BYTES);
    await expectOnly(FILES);
  });
});
