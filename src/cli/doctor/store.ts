import { randomBytes } from "node:crypto";
import { MiB } from "../../base/sizes.ts";
import { storeAddresses } from "../../gateway/file-stores.ts";
import type { Settings } from "../../gateway/settings/table.ts";
import { openStore } from "../../storage/drivers.ts";
import { S3Store } from "../../storage/s3/store.ts";
import {
  bytesOf,
  NOTES_PREFIX,
  type OpenedStore,
  type PartReceipt,
  renderKey,
  segmentPrefix,
} from "../../uploads/index.ts";
import { checkLifecycle } from "./lifecycle.ts";
import type { DoctorReport } from "./report.ts";
import { reportSkew } from "./report.ts";
import { Samples } from "./samples.ts";
import { proveStore } from "./store-proofs.ts";

/** Checks each remote store, whatever the others did. The data folder stays shut: a gateway may be running on it. */
export async function checkStores(settings: Settings, report: DoctorReport): Promise<void> {
  for (const address of storeAddresses(settings).filter(({ name }) => name ?? settings.s3Bucket)) {
    const title = address.name ? `the store ${address.name}` : `the bucket ${settings.s3Bucket}`;
    const store = await openStore(address).catch(({ message }: Error) =>
      report.fail(`Cannot open ${title}. ${message}`),
    );
    if (!store) continue;
    await checkStore(store, { title, keyTemplate: settings.keyTemplate }, report);
    await store.close();
  }
}

/**
 * Makes each kind of request that an upload makes, tries what the gateway's promises lean on, and removes what
 * it made. `title` names the store in a sentence, such as `the store eu`. The caller closes the store.
 */
export async function checkStore(
  store: Omit<Required<OpenedStore>, "close">,
  { title, keyTemplate }: { title: string; keyTemplate: string },
  report: DoctorReport,
): Promise<void> {
  if (!(await report.attempt(`Reach ${title}`, () => store.check()))) return;
  const { objects } = store;
  const isS3 = objects instanceof S3Store;
  if (isS3) reportSkew("the store", objects.clock.offset, report);
  const attempt = ([what, permission, run]: Step): Promise<boolean> =>
    report.attempt(
      what,
      run,
      isS3 ? `If access was denied, allow ${permission}; with a KMS key, also its use.` : "",
    );

  const samples = new Samples(objects);
  let works = true;
  for (const step of roundTrip(samples, keyTemplate)) works &&= await attempt(step);
  if (works) await proveStore(samples, report);
  if (isS3) await checkLifecycle(objects.lifecycleRules(), report);
  await attempt(["Abort a multipart upload", "s3:AbortMultipartUpload", () => samples.abortMultiparts()]);
  await attempt(["Delete objects", "s3:DeleteObject", () => samples.deleteObjects()]);
}

type Step = [what: string, s3Permission: string, run: () => Promise<unknown>];

/** Each kind of request that an upload makes, on keys of the same shape. A step needs those before it. */
function roundTrip(samples: Samples, keyTemplate: string): Step[] {
  const { objects, id } = samples;
  const key = renderKey(keyTemplate, {
    id,
    owner: "doctor",
    name: "partway doctor é.bin",
    createdAt: Date.now(),
  });
  const chunks = [randomBytes(5 * MiB), randomBytes(100)];
  const parts: PartReceipt[] = [];
  let multipart = { key, id: "" };

  return [
    [
      "Write a temporary object",
      "s3:PutObject under .partway/",
      () => objects.put(samples.object(), bytesOf(chunks.slice(1))),
    ],
    ["List temporary objects", "s3:ListBucket", () => objects.list(segmentPrefix(id))],
    ["Tell that an object is missing", "s3:ListBucket", assertMissing],
    ["Send the parts of a multipart upload", "s3:PutObject", sendParts],
    ["List its parts", "s3:ListMultipartUploadParts", () => objects.listParts(multipart)],
    ["List multipart uploads", "s3:ListBucketMultipartUploads", () => objects.listMultiparts(key)],
    ["Complete a multipart upload", "s3:PutObject", () => samples.complete(multipart, parts)],
    ["Read the same bytes back", "s3:GetObject", readBack],
    [
      "Write, list and read a note",
      `s3:PutObject, s3:GetObject and s3:ListBucket under ${NOTES_PREFIX}`,
      keepNote,
    ],
  ];

  async function keepNote(): Promise<void> {
    const folder = `${NOTES_PREFIX}doctor/${id}/`;
    const [note, content] = [samples.object(`${folder}note`), randomBytes(100)];
    await objects.put(note, bytesOf([content]));
    if (!(await objects.list(folder)).includes(note.key) || !(await samples.holds(note.key, content))) {
      throw new Error("The store did not keep the note.");
    }
  }

  async function assertMissing(): Promise<void> {
    if (await objects.stat(key))
      throw new Error("The store claims to have an object that was never written.");
  }

  async function sendParts(): Promise<void> {
    multipart = await samples.begin({ ...samples.object(key), label: { uploadId: id, stamp: "doctor" } });
    for (const chunk of chunks) parts.push(await samples.send(multipart, parts.length + 1, chunk));
  }

  async function readBack(): Promise<void> {
    if (!(await samples.holds(key, Buffer.concat(chunks)))) {
      throw new Error("The store returned other bytes than it was given.");
    }
    if ((await objects.stat(key))?.label?.uploadId !== id) {
      throw new Error("The store dropped the object's metadata.");
    }
  }
}
