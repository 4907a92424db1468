import { Registry } from "prom-client";
import { beforeEach, describe, expect, it } from "vitest";
import { StoreTimer } from "../../src/gateway/metrics/stores.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { isListed, type SessionStore } from "../../src/uploads/session/session-store.ts";
import { until } from "../support/until.ts";
import { change, charge, commit, creation, NOW, part, sampleSession, segment } from "./sample-sessions.ts";

const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, i) => make(i));
const idsOf = (sessions: Session[]) => sessions.map(({ id }) => id);

/** What every SessionStore promises, as a node with metrics sees it. `open` gives an empty one. */
export function sessionStoreConformance(open: () => Promise<SessionStore>) {
  let store: SessionStore;
  beforeEach(async () => {
    store = new StoreTimer(new Registry()).timeSessions("tested", await open());
  });
  const create = (fields = {}, rest = {}) => commit(store, creation(sampleSession(fields), rest));
  const tryCreate = (rest, fields = {}) => store.swap(creation(sampleSession(fields), rest));

  describe("swapping", () => {
    it("gives a session back exactly as it was stored", async () => {
      const meta = JSON.parse(
        '{"__proto__":{"a":[]},"empty":{},"none":null,"text":"😀\\n\\u0000\\ud800\\u2028"}',
      );
      const session = await create({ meta, size: Number.MAX_SAFE_INTEGER, name: "소야도 사진.JPG" });
      expect(JSON.stringify(await store.get(session.id))).toBe(JSON.stringify(session));
    });

    it("knows nothing of an id that it was never given", async () => {
      const { id } = sampleSession();
      expect([await store.get(id), await store.parts(id), await store.segments(id)]).toEqual([
        undefined,
        [],
        [],
      ]);
    });

    it("shares no object with its callers", async () => {
      const session = await create();
      session.offset = 1;
      Object.assign((await store.get(session.id)) ?? {}, { offset: 2 });
      expect((await store.get(session.id))?.offset).toBe(0);
    });

    it("changes nothing unless the expected revision is current", async () => {
      const first = await create();
      const second = await commit(store, change(first, { offset: 1 }));
      const extras = { parts: { append: [part(1)] }, ...charge(100) };
      expect(await store.swap(change(first, { offset: 2 }, extras))).toBe("conflict");
      expect(await store.swap(creation(sampleSession({ id: first.id }), extras))).toBe("conflict");
      expect(await store.swap(change(sampleSession(), {}, extras))).toBe("conflict");
      expect(await store.list({ limit: 9 })).toEqual([second]);
      expect(await store.parts(first.id)).toEqual([]);
      await create({}, charge(100));
    });

    it("lets exactly one of many racing swaps win", async () => {
      const session = await create();
      const swaps = times(20, (n) => change(session, { offset: n }, { parts: { append: [part(n)] } }));
      const results = await Promise.all(swaps.map((swap) => store.swap(swap)));
      const winner = results.indexOf("swapped");
      expect(results.filter((result) => result === "conflict")).toHaveLength(19);
      expect((await store.get(session.id))?.offset).toBe(winner);
      expect(await store.parts(session.id)).toEqual([part(winner)]);
    });

    it("applies a repeated swap once", async () => {
      const swap = creation(sampleSession(), { maxActive: 1, parts: { append: [part(1)] }, ...charge(60) });
      await commit(store, swap);
      await commit(store, swap);
      expect(await store.parts(swap.session.id)).toEqual([part(1)]);
      await create({}, charge(40));
    });

    it("cuts and extends each list on its own", async () => {
      let session = await create(
        {},
        { parts: { append: [1, 2, 3].map(part) }, segments: { append: [segment(0)] } },
      );
      const edit = async (lists) => {
        session = await commit(store, change(session, {}, lists));
        return [await store.parts(session.id), await store.segments(session.id)];
      };
      expect(await edit({ segments: { append: [segment(1)] } })).toEqual([
        [1, 2, 3].map(part),
        [0, 1].map(segment),
      ]);
      expect(await edit({ parts: { keep: 1, append: [part(7)] } })).toEqual([
        [1, 7].map(part),
        [0, 1].map(segment),
      ]);
      expect(await edit({ parts: { keep: 9, append: [] }, segments: { keep: 0, append: [] } })).toEqual([
        [1, 7].map(part),
        [],
      ]);
    });

    it("takes 10,000 parts in one swap", async () => {
      const parts = times(10_000, part);
      expect(await store.parts((await create({}, { parts: { append: parts } })).id)).toEqual(parts);
    });

    it("removes a session everywhere, unless it has changed since", async () => {
      const first = await create({}, { parts: { append: [part(1)] }, segments: { append: [segment(0)] } });
      const second = await commit(store, change(first));
      await store.remove(first);
      expect(await store.get(first.id)).toEqual(second);
      await store.remove(second);
      await store.remove(second);
      expect([await store.get(first.id), await store.list({ limit: 9 }), await store.due(NOW, 9)]).toEqual([
        undefined,
        [],
        [],
      ]);
      await create({ id: first.id }, { maxActive: 1 });
      expect([await store.parts(first.id), await store.segments(first.id)]).toEqual([[], []]);
    });
  });

  describe("quotas", () => {
    it("admits only maxActive of many opens at once, for each owner", async () => {
      const results = await Promise.all(times(12, () => tryCreate({ maxActive: 3 })));
      expect(results.sort()).toEqual([...times(3, () => "swapped"), ...times(9, () => "too_many_active")]);
      await create({ owner: "bob" }, { maxActive: 1 });
      expect(await tryCreate({ maxActive: 0 }, { owner: "eve" })).toBe("too_many_active");
    });

    it("frees a place when an upload ends, and never refuses one that is under way", async () => {
      const session = await commit(store, change(await create(), {}, { maxActive: 1 }));
      expect(await tryCreate({ maxActive: 1, ...charge(100) })).toBe("too_many_active");
      await commit(store, change(session, {}, { active: false }));
      await create({}, { maxActive: 1, ...charge(100) });
    });

    it("admits charges up to the day's limit, however many come at once", async () => {
      const results = await Promise.all(times(10, () => tryCreate(charge(25))));
      expect(results.sort()).toEqual([
        ...times(6, () => "daily_limit_reached"),
        ...times(4, () => "swapped"),
      ]);
      expect(await store.list({ limit: 99 })).toHaveLength(4);
      await create({}, charge(100, { day: "2027-01-16" }));
      await create({ owner: "bob" }, charge(100));
    });

    it("refunds even above the limit, and never below zero", async () => {
      const session = await commit(
        store,
        change(await create({}, charge(100)), {}, charge(-10, { limit: 5 })),
      );
      expect(await tryCreate(charge(11))).toBe("daily_limit_reached");
      await commit(store, change(session, {}, charge(-500)));
      expect(await tryCreate(charge(101))).toBe("daily_limit_reached");
      await create({}, charge(100));
    });

    it("counts petabytes to the byte, and takes an infinite limit", async () => {
      const limit = 2 ** 52 + 1;
      await create({}, charge(2 ** 52, { limit }));
      await create({}, charge(1, { limit }));
      expect(await tryCreate(charge(1, { limit }))).toBe("daily_limit_reached");
      await create({}, { maxActive: Infinity, ...charge(1, { limit: Infinity }) });
    });

    it("keeps a charge after its session is removed, until the counter expires", async () => {
      await store.remove(await create({}, charge(100)));
      expect(await tryCreate(charge(1))).toBe("daily_limit_reached");
      await create({ owner: "bob" }, charge(100, { expiresAt: Date.now() + 20 }));
      await until(async () => (await tryCreate(charge(1), { owner: "bob" })) === "swapped");
    });
  });

  describe("indexes", () => {
    it.each([undefined, "owner-1"])(
      "pages newest first through owner %s, past ties and removed cursors",
      async (owner) => {
        const all = await Promise.all(
          times(30, (n) => create({ owner: `owner-${n % 3}`, createdAt: 10 ** (n % 4) })),
        );
        const expected = all
          .filter((session) => !owner || session.owner === owner)
          .sort((a, b) => b.createdAt - a.createdAt || (a.id < b.id ? 1 : -1));
        let after: Session | undefined;
        for (let start = 0; start <= expected.length; start += 4) {
          const page = await store.list({ owner, after, limit: 4 });
          expect(page).toEqual(expected.slice(start, start + 4));
          after = page.at(-1);
          if (after) await store.remove(after);
        }
      },
    );

    it.each([undefined, "ada"])("leaves out no session of the wanted states, for owner %s", async (owner) => {
      const states = ["uploading", "finishing", "completed", "failed"] as const;
      const all = await Promise.all(
        times(24, async (n) => {
          const session = await create({ state: "uploading", createdAt: n, partial: n % 5 === 0 });
          return commit(store, change(session, { state: states[n % 4] }, { active: n % 4 < 2 }));
        }),
      );
      for (const wanted of [states, states.slice(0, 1), states.slice(0, 2), states.slice(3)]) {
        const found: Session[] = [];
        for (let more = true; more; ) {
          const page = await store.list({ owner, states: wanted, after: found.at(-1), limit: 3 });
          found.push(...page);
          more = page.length === 3;
        }
        const listed = (sessions: Session[]) => sessions.filter((session) => isListed(session, wanted));
        expect(listed(found)).toEqual(listed(all).reverse());
      }
    });

    it("keeps owners apart, whatever their names", async () => {
      const owners = [
        "",
        "a",
        "a:b",
        "{a}",
        "}{",
        "*",
        "../x",
        "__proto__",
        "é",
        "e\u0301",
        "x".repeat(2000),
      ];
      for (const owner of owners) await create({ owner }, { maxActive: 1, ...charge(100) });
      for (const owner of owners) expect(await store.list({ owner, limit: 9 })).toMatchObject([{ owner }]);
    });

    it("lists a session once when its id begins a new life", async () => {
      const reborn = await commit(store, change(await create(), { createdAt: NOW + 1 }));
      expect(await store.list({ limit: 9 })).toEqual([reborn]);
      expect(await store.list({ owner: "ada", limit: 9 })).toEqual([reborn]);
    });

    it("names the sessions that are due, up to a limit", async () => {
      const [early, onTime, late] = await Promise.all(
        [-1, 0, 1].map((n) => create({ owner: `o${n}`, dueAt: NOW + n })),
      );
      expect((await store.due(NOW, 9)).sort()).toEqual(idsOf([early, onTime]).sort());
      expect(await store.due(NOW + 1, 2)).toHaveLength(2);
      await commit(store, change(early, { dueAt: Number.MAX_SAFE_INTEGER }));
      expect((await store.due(NOW + 1, 9)).sort()).toEqual(idsOf([onTime, late]).sort());
    });
  });
}
