import { crc32 } from "node:zlib";
import { expect } from "vitest";
import { MemorySessions } from "../../src/sessions/memory.ts";
import type { Policy } from "../../src/uploads/policy.ts";
import type { Caller } from "../../src/uploads/rules/caller.ts";
import type { Announcement } from "../../src/uploads/session/announcement.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import type { UploadRequest } from "../../src/uploads/start/new-session.ts";
import { Uploads, type UploadsOptions } from "../../src/uploads/uploads.ts";
import type { Peers } from "../../src/uploads/write/peers.ts";
import type { Writer } from "../../src/uploads/write/writer.ts";
import { sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { until } from "../support/until.ts";

/** The notes that stay beside files, and those that outlast an erasure. */
const LASTING_NOTE = /^\.partway-notes\/(owners|erased)\//;

export const PART = 100;
export const ann: Caller = { owner: "ann" };

/** Any number of nodes over one pair of in-memory stores, with tiny parts. */
export function createWorld(policy: Partial<Policy> = {}) {
  const objects = new MemoryStore();
  const sessions = new MemorySessions();
  const announced: Announcement[] = [];
  const listeners = new Map<string, (id: string) => Promise<void>>();

  /** A `deaf` node never hears that another wants its uploads, like one that is frozen or cut off. */
  function node({ deaf = false, ...options }: Partial<UploadsOptions> & { deaf?: boolean } = {}) {
    const name = crypto.randomUUID();
    const peers: Peers = {
      node: name,
      askToRelease: async (other, id) => listeners.get(other)?.(id),
      onRelease: (release) => void (deaf || listeners.set(name, release)),
    };
    const uploads = new Uploads({
      objects,
      sessions,
      peers,
      announce: async (announcement) => void announced.push(announcement),
      ...options,
      policy: { partSize: PART, ...policy, ...options.policy },
    });
    defer(() => uploads.close(1000));
    return uploads;
  }

  async function expectStored(session: Session, file: Uint8Array) {
    expect(session).toMatchObject({ state: "completed", offset: file.length, crc32: crc32(file) });
    expect(sha256(objects.objects.get(session.key)?.data ?? "no object")).toBe(sha256(file));
    await expectOnly(session.key);
  }

  function expectOnly(...keys: string[]) {
    const stored = () => [...objects.objects.keys()].filter((key) => !LASTING_NOTE.test(key));
    const rest = () => stored().sort().join() + "+".repeat(objects.multiparts.size);
    return until(() => rest() === keys.sort().join(), { interval: 1, timeout: 5000, what: "a tidy store" });
  }

  return { objects, sessions, announced, node, expectStored, expectOnly };
}

export function requestFor(file: Uint8Array, more: Partial<UploadRequest> = {}): UploadRequest {
  return { key: "request-key", name: "file.bin", size: file.length, ...more };
}

export async function openWriter(uploads: Uploads, request: UploadRequest, caller = ann): Promise<Writer> {
  const { writer } = await uploads.open(caller, request);
  if (!writer) throw new Error("The upload has already completed");
  return writer;
}

/** Opens the upload and sends up to `end`, from wherever it stands. */
export async function sendUpTo(
  uploads: Uploads,
  file: Uint8Array,
  end = file.length,
  request = requestFor(file),
) {
  const writer = await openWriter(uploads, request);
  await writer.append(file.subarray(writer.position.received, end));
  return writer;
}

export async function sendAll(uploads: Uploads, file: Uint8Array, request = requestFor(file)) {
  return (await sendUpTo(uploads, file, file.length, request)).finish(crc32(file));
}

/** A view of a store in which some calls are replaced. */
export function spoiled<T extends object>(store: T, calls: Partial<T>): T {
  return new Proxy(store, {
    get: (target, name) => Reflect.get(calls, name) ?? Reflect.get(target, name).bind(target),
  });
}

export function latch() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export const never = () => new Promise<never>(() => {});
