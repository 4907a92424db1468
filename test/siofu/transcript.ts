import { statSync } from "node:fs";
import { join, relative } from "node:path";
import { sha256 } from "../support/bytes.ts";
import { until } from "../support/until.ts";
import { filesIn, startApp } from "./app.ts";
import { pages } from "./browser.ts";
import type { Scenario } from "./scenarios.ts";

/** Runs a scenario with one package's script and one's server class, and notes all that can be seen of it. */
export async function transcribe(visit, scenario: Scenario, { script, server }) {
  const { act, endings, client: options, setUp } = scenario;
  const streams = [];
  const app = await startApp(
    scenario.server,
    (uploader, socket) => {
      uploader.on("progress", ({ file }) => file.writeStream && streams.push(file.writeStream));
      return setUp?.(uploader, socket);
    },
    server,
  );
  app.app.use(pages()).use("/package", script.router);
  const settings = { options, script: "/package/siofu/client.js", socket: { transports: ["websocket"] } };
  const { page, ended, log, faults } = await visit(app.url, settings);
  await (typeof act === "string" ? page.evaluate(`{ ${act}; undefined }`) : act(page));
  await ended(endings);
  // The published server answers before its writes are done.
  await until(() => streams.every((stream) => stream.closed));
  return {
    page: await log(),
    app: app.events.map((event) => plain(event, app.dir)),
    files: await files(app),
    faults,
  };
}

/** Files go side by side, so only each file's own events have an order. */
export function comparable({ page, app, files, faults }) {
  return {
    page: byFile(page, ({ file }) => file),
    app: byFile(app, ({ file }) => file.id, joinProgress),
    files,
    faults,
  };
}

/** The order of events in short, and the sizes of the files. */
export function outline({ page, app, files }) {
  const types = (events) =>
    events.flatMap(({ type }, at) => (type === events[at - 1]?.type ? [] : type)).join(" ");
  const sizes = Object.entries(files).map(([name, { size }]) => [name, size]);
  return { page: types(page), app: types(app), files: Object.fromEntries(sizes) };
}

/** Files that the test hands to an input get the time of that moment. */
const timeOf = (time) => (time > Date.now() - 3600_000 ? "recent" : Number(time));

function plain({ file: { writeStream, pathName, mtime, ...file }, error, ...event }, dir) {
  const place = pathName && { pathName: relative(dir, pathName) };
  return {
    ...event,
    error: error?.message,
    file: { ...file, ...place, mtime: mtime instanceof Date && timeOf(mtime) },
  };
}

/** Without their times, which the published server sets in a race with its last write. */
async function files({ dir }) {
  const found = Object.entries(await filesIn(dir)).map(([name, hash]) => {
    const { size, mode } = statSync(join(dir, name));
    return [name, { hash, size, mode }];
  });
  return Object.fromEntries(found);
}

function byFile(events, keyOf, tidy = (same) => same) {
  const keys = new Set(events.map(keyOf));
  return Object.fromEntries(
    [...keys].map((key) => [key, tidy(events.filter((event) => keyOf(event) === key))]),
  );
}

/** The native protocol fits its chunks to the link, so a run of them is compared as one. */
function joinProgress(events) {
  const bytes = sha256(Buffer.concat(events.flatMap(({ buffer }) => buffer ?? [])));
  return events
    .filter(({ type }, at) => type !== "progress" || events[at + 1]?.type !== "progress")
    .map((event) => (event.buffer ? { ...event, buffer: [event.buffer.constructor.name, bytes] } : event));
}
