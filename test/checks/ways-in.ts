import { connect } from "../client/rig.ts";
import { draftAt, wholeFile } from "../ietf-draft/wire.ts";
import { file, startServer } from "../imports/source.ts";
import { userOf } from "../imports/user.ts";
import { rawClient } from "../siofu/app.ts";
import { KiB, seededBytes } from "../support/bytes.ts";
import { until } from "../support/until.ts";
import { idOf, metadata, tusAt } from "../tus/wire.ts";

/** The statuses after which clients of tus and the IETF draft try again. */
const isTransient = (status: number) => status >= 500 || [409, 423, 429].includes(status);

function assertAccepted(status: number, detail?: string): void {
  if (status >= 400) throw new Error(isTransient(status) ? `Told to try again, by a ${status}` : detail);
}

const byClient = (chunkSize?: number) => (url, token, name, bytes) =>
  connect({ url, token, chunkSize }).upload(new Blob([bytes]), { name }).done;

/** Each sends a file, and rejects with the message that its user is given. */
const WAYS = {
  inline: byClient(),
  chunked: byClient(16 * KiB),
  async tus(url, token, name, bytes) {
    const tus = tusAt(url, token);
    const upload = await tus.create(bytes.length, { "upload-metadata": metadata({ filename: name }) });
    const { status, detail } = await tus.patch(idOf(upload), 0, bytes);
    assertAccepted(status, detail);
  },
  async concatenation(url, token, name, bytes) {
    const tus = tusAt(url, token);
    const partials = [await tus.partial(bytes.subarray(0, 500)), await tus.partial(bytes.subarray(500))];
    const { status, detail } = await tus.final(partials, { "upload-metadata": metadata({ filename: name }) });
    assertAccepted(status, detail);
  },
  async draft(url, token, name, bytes) {
    const headers = { ...wholeFile(6, bytes.length), "content-disposition": `attachment; filename=${name}` };
    const { status, json } = await draftAt(url, 6, token).post(headers, bytes);
    assertAccepted(status, json?.detail);
  },
  async siofu(url, token, name, bytes) {
    const { success, message } = await (await rawClient(url, { auth: { token } })).send(
      { id: 0, name },
      bytes,
    );
    if (!success) throw new Error(message);
  },
  async import(url, token, name, bytes) {
    const source = await startServer(file(bytes));
    const user = userOf({ url }, token);
    const upload = await user.start(`${source.url}/${name}`);
    const ending = (read) => !["uploading", "finishing"].includes(read.state) && read;
    const { state, error } = await until(() => user.read(upload).then(ending), {
      interval: 100,
      timeout: 60_000,
    });
    if (state !== "completed") throw new Error(error?.message ?? `The import was ${state ?? "deleted"}.`);
  },
};

export const WAY_NAMES = Object.keys(WAYS);

export const BYTES = seededBytes(40 * KiB);

/** The same value for every way in, by its name. */
export const byEveryWay = (value) => Object.fromEntries(WAY_NAMES.map((name) => [name, value]));

/** Sends a file by every way in at once, each named after its way. Gives "completed" or an error's message for each. */
export async function sendEveryWay(url: string, token: string, bytes = BYTES) {
  const outcomeOf = (name: string) =>
    WAYS[name](url, token, name, bytes).then(
      () => [name, "completed"],
      (error) => [name, error.message],
    );
  return Object.fromEntries(await Promise.all(WAY_NAMES.map(outcomeOf)));
}
