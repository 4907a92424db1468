import { createServer } from "node:net";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { listen } from "../../infra/ports.ts";
import { MARKER, SIGNATURE_NAME } from "../../infra/services/clamd.ts";
import { silentLog } from "../../src/base/log.ts";
import { Clamd } from "../../src/checks/clamd.ts";
import { malwareScan, STOCK_SCAN_LIMIT } from "../../src/checks/malware-scan.ts";
import { checkClamd } from "../../src/cli/doctor/clamd.ts";
import { DoctorReport } from "../../src/cli/doctor/report.ts";
import { readSettings } from "../../src/gateway/settings/read.ts";
import { KiB, MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { zipOf } from "../support/zip.ts";
import { clamdWith, MODES, rig } from "./rig.ts";

const infected = (size: number) => Buffer.concat([seededBytes(size), MARKER]);
const NOT_SCANNED = expect.stringContaining("could not be scanned");
const LIMITS = { StreamMaxLength: "7M", MaxFileSize: "6M", MaxScanSize: "6M" };

let strict: Awaited<ReturnType<typeof clamdWith>>;
let silent: typeof strict;
beforeAll(async () => {
  [strict, silent] = await Promise.all([
    clamdWith({ ...LIMITS, AlertExceedsMax: "yes", AlertEncrypted: "yes" }),
    clamdWith(LIMITS),
  ]);
});

test.each(MODES)("%s: clean files complete, and an infected one fails and is deleted", async (mode) => {
  const beforeComplete = vi.fn();
  const clamdUrl = mode === "S3" ? strict.url : strict.socketUrl;
  const { upload, untilNoFile, announced } = await rig({ clamdUrl, partSize: 5 * MiB, beforeComplete }, mode);
  await expect(upload(infected(5 * MiB + 9))).rejects.toMatchObject({
    code: "infected",
    message: expect.stringContaining(SIGNATURE_NAME),
  });
  await expect(upload(gzipSync(infected(100)))).rejects.toMatchObject({ code: "infected" });
  await untilNoFile();
  expect((await until(() => announced()[0])).data).toMatchObject({
    state: "failed",
    error: { code: "infected" },
  });
  expect(beforeComplete).not.toHaveBeenCalled();
  for (const size of [0, 300 * KiB]) expect((await upload(seededBytes(size))).state).toBe("completed");
});

test("an encrypted file is refused as not scanned, even where large ones pass", async () => {
  const { upload, untilNoFile } = await rig({ clamdUrl: strict.url, clamdPassOversize: true });
  const locked = zipOf([["a.txt", seededBytes(100)]], 1);
  await expect(upload(locked)).rejects.toMatchObject({ code: "refused", message: NOT_SCANNED });
  await untilNoFile();
});

describe("a file that is too large to scan", () => {
  test("is refused at its open, or as soon as it grows past the limit", async () => {
    const { tus } = await rig({ clamdUrl: strict.url, clamdMaxSize: 1000 });
    expect((await tus.post({ "upload-length": 1001 })).status).toBe(413);
    expect((await tus.patch(await tus.create(null), 0, seededBytes(1001))).status).toBe(413);
  });

  test.each([
    ["StreamMaxLength", () => seededBytes(12 * MiB)],
    ["MaxFileSize", () => seededBytes(6.5 * MiB)],
    ["MaxScanSize, once unpacked", () => gzipSync(Buffer.alloc(20 * MiB))],
    ["MaxFileSize, in a zip file", () => zipOf([["a", Buffer.concat([Buffer.alloc(7 * MiB), MARKER])]])],
  ])("is refused if it is over clamd's %s", async (_limit, make) => {
    const { upload, untilNoFile } = await rig({ clamdUrl: strict.url });
    await expect(upload(make())).rejects.toMatchObject({ code: "file_too_large", message: NOT_SCANNED });
    await untilNoFile();
  });

  test("passes if the setting says so, while smaller files are still scanned", async () => {
    const { upload } = await rig({ clamdUrl: strict.url, clamdMaxSize: 1000, clamdPassOversize: true });
    expect((await upload(infected(1000))).state).toBe("completed");
    await expect(upload(infected(100))).rejects.toMatchObject({ code: "infected" });
  });

  test("gets no verdict from a clamd that hides its limits, of which the node warns at its start", async () => {
    const file = { upload: { id: "a", size: STOCK_SCAN_LIMIT + 1 } };
    await expect(scanBy(silent.url)(file, signal)).rejects.toThrow("AlertExceedsMax");
    const { logged } = await rig({ clamdUrl: silent.url });
    await until(() => logged.join().includes("AlertExceedsMax"));
  });
});

const { signal } = new AbortController();

function scanBy(url: string, timeout = 30_000) {
  const clamd = new Clamd(url, timeout);
  return malwareScan({ clamd, maxSize: 1024 * MiB, passOversize: false, concurrency: 2, log: silentLog });
}

/** A server in clamd's place, which does with each connection what the test says. */
async function impostor(onConnection) {
  const server = createServer((socket) => {
    defer(() => socket.destroy());
    onConnection(socket.on("error", () => {}));
  });
  defer(() => void server.close());
  return `tcp://127.0.0.1:${await listen(server)}`;
}

/** A file of 25 MiB that counts how much of it was read. */
function countedFile() {
  const block = Buffer.alloc(64 * KiB);
  const file = { upload: { id: "a", size: STOCK_SCAN_LIMIT }, given: 0, body: undefined };
  function read() {
    file.given += block.length;
    file.body.push(file.given <= STOCK_SCAN_LIMIT ? block : null);
  }
  return Object.assign(file, { read: async () => (file.body = new Readable({ read })) });
}

test.each([
  ["says OK before it has the file", (socket) => socket.write("stream: OK\0"), "answered"],
  ["reports an error", (socket) => socket.write("Can't allocate memory ERROR\0"), "allocate"],
  ["hangs up", (socket) => socket.end(), "clamd failed"],
])("a scanner that %s gives no verdict", async (_what, behave, message) => {
  const failure = await scanBy(await impostor(behave))(countedFile(), signal).catch((error) => error);
  expect(failure).toMatchObject({ name: "Error", message: expect.stringContaining(message) });
});

test("a file that the store cuts short gets no verdict", async () => {
  const file = { upload: { id: "a", size: 11 }, read: async () => Readable.from([Buffer.alloc(10)]) };
  await expect(scanBy(strict.url)(file, signal)).rejects.toThrow("10 of the file's 11 bytes");
});

test("a scanner that reads nothing holds back the store, and only so many files are open at once", async () => {
  const scan = scanBy(await impostor((socket) => socket.pause()), 200);
  const files = [countedFile(), countedFile(), countedFile()];
  const scans = files.map((file) => scan(file, signal).catch((error) => error.message));
  expect(await Promise.race(scans)).toContain("no answer within");
  expect(files[2].given).toBe(0);
  await Promise.all(scans);
  for (const { given, body } of files)
    expect([given < STOCK_SCAN_LIMIT / 2, body.destroyed]).toEqual([true, true]);
});

test("a file waits out a restart of clamd, and is then scanned", async () => {
  await silent.kill();
  const { upload, logged } = await rig({ clamdUrl: silent.url });
  const done = upload(infected(10)).catch((error) => error);
  await until(() => logged.join().includes("nothing listens"));
  await silent.restart();
  expect(await done).toMatchObject({ code: "infected" });
});

test("the doctor tries clamd's limits, and says what to change", async () => {
  async function linesFor(clamdUrl, clamdMaxSize) {
    const lines = [];
    await checkClamd(
      clamdUrl,
      readSettings({ clamdUrl, clamdMaxSize }),
      new DoctorReport((line) => lines.push(line)),
    );
    return lines.join("\n");
  }
  expect(await linesFor(strict.url, "6MiB")).toMatch(/^(ok .*\n?){4}$/);
  const cutting = await clamdWith({ ...LIMITS, MaxScanSize: "24M", AlertExceedsMax: "yes" });
  expect(await linesFor(cutting.url, "6MiB")).toMatch(/FAIL .*MaxFileSize equal to MaxScanSize/);
  expect(await linesFor(strict.url, "8MiB")).toMatch(/FAIL .*stopped at StreamMaxLength/);
  expect(await linesFor(silent.url, "1MiB")).toMatch(/FAIL .*AlertExceedsMax yes/);
  expect(await linesFor(`${strict.socketUrl}-missing`, "1MiB")).toMatch(/^FAIL {2}Reach/);
  expect(() => readSettings({ clamdUrl: "clamav:3310" })).toThrow("tcp://host:3310 or unix:///path");
});
