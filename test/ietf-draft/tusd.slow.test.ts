import { expect, test } from "vitest";
import { startChild } from "../../infra/child.ts";
import { isolated } from "../../infra/partway.ts";
import { reservePorts } from "../../infra/ports.ts";
import { findOrInstall } from "../../infra/tools.ts";
import { seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { startNode } from "../tus/nodes.ts";
import { CHUNKED, complete, draftAt, wholeFile } from "./wire.ts";

const ten = seededBytes(10);

async function startTusd() {
  const program = await findOrInstall("tusd");
  const { port, release } = await reservePorts();
  defer(release);
  const flags = ["-host=127.0.0.1", `-port=${port}`, `-upload-dir=${await tempDir()}`];
  const child = startChild(program, [...flags, "-enable-experimental-protocol"], { env: isolated({}) });
  defer(child.stop);
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(url).catch(() => false));
  return url;
}

/** An answer's statuses, offset and completeness, as one line. */
function summary({ interim, status, headers }) {
  const said = headers["upload-complete"] ?? { "?0": "?1", "?1": "?0" }[headers["upload-incomplete"]];
  const state = status < 300 ? [headers["upload-offset"], said] : [];
  return [...interim.map((each) => each.status), status, ...state].filter(Boolean).join(" ");
}

/** Sends the same requests to any server. */
async function converse(base: string, version: number) {
  const draft = draftAt(base, version);
  const half = () => draft.create(ten, { "upload-length": 20 });
  const finished = async () => (await draft.post(wholeFile(version, 10), ten)).headers.location;
  const silent = { "upload-complete": undefined, "upload-incomplete": undefined };
  const requests = {
    "a whole file": () => draft.post(wholeFile(version, 10), ten),
    "an empty file": () => draft.post(wholeFile(version, 0)),
    "a whole file of unknown length": () => draft.post({ ...complete(version, true), ...CHUNKED }, ten),
    "a beginning": () => draft.post(complete(version, false), ten),
    "a POST with lengths that disagree": () =>
      draft.post({ ...wholeFile(version, 10), "upload-length": 9 }, ten),
    "a malformed completeness": () =>
      draft.post({ "upload-complete": "yes", "upload-incomplete": "no" }, ten),
    "an unknown version": () => draftAt(base, 99).post(wholeFile(6, 10), ten),
    "HEAD, unfinished": async () => draft.head(await half()),
    "HEAD, finished": async () => draft.head(await finished()),
    "HEAD with an offset": async () => draft.send("HEAD", await half(), { "upload-offset": 0 }),
    "a middle": async () => draft.patch(await draft.create(ten), 10, false, ten),
    "an end": async () => draft.patch(await half(), 10, true, ten),
    "an end that says there is more": async () => draft.patch(await half(), 10, false, ten),
    "an end that says nothing": async () => draft.patch(await draft.create(ten), 10, true, ten, silent),
    "an end that is short": async () => draft.patch(await half(), 10, true, ten.subarray(5)),
    "an end that is long": async () => draft.patch(await half(), 10, true, seededBytes(11)),
    "a wrong offset": async () => draft.patch(await half(), 5, true, ten),
    "an empty end, repeated": async () => draft.patch(await finished(), 10, true),
    "DELETE, unfinished": async () => draft.send("DELETE", await half()),
    "DELETE, finished": async () => draft.send("DELETE", await finished()),
    "an unknown upload": () => draft.head(`/files/${"0".repeat(32)}`),
  };
  const answers = {};
  for (const [name, request] of Object.entries(requests)) answers[name] = summary(await request());
  return answers;
}

/** Partway's answer and then tusd's. CONTRIBUTING.md explains each. */
const DIFFERENCES = {
  "a whole file": ["104 201 10 ?1", "104 201 10"],
  "an empty file": ["201 0 ?1", "104 201 0"],
  "a whole file of unknown length": ["104 201 10 ?1", "104 201 10"],
  "a beginning": ["104 201 10 ?0", "104 201 10"],
  "a malformed completeness": ["400", "104 201 10"],
  "an unknown version": ["400", "412"],
  "HEAD with an offset": ["400", "204 10 ?0"],
  "a middle": ["201 20 ?0", "204 20"],
  "an end": ["201 20 ?1", "204 20"],
  "an end that says there is more": ["201 20 ?1", "204 20"],
  "an end that says nothing": ["201 20 ?1", "204 20"],
  "an end that is short": ["400", "204 15"],
  "an end that is long": ["400", "413"],
  "an empty end, repeated": ["201 10 ?1", "204 10"],
  "DELETE, finished": ["409", "204"],
};

test.for([3, 4, 5, 6])(
  "in version %i, tusd answers alike, but for the known differences",
  async (version) => {
    const ours = await converse((await startNode()).url, version);
    const theirs = await converse(await startTusd(), version);
    const differing = Object.keys(ours).filter((name) => ours[name] !== theirs[name]);
    expect(Object.fromEntries(differing.map((name) => [name, [ours[name], theirs[name]]]))).toEqual(
      DIFFERENCES,
    );
  },
);
