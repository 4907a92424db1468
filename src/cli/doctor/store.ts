import { storeAddresses } from "../../gateway/file-stores.ts";
import type { Settings } from "../../gateway/settings/table.ts";
import { openStore } from "../../storage/drivers.ts";
import { S3Store } from "../../storage/s3/store.ts";
import type { OpenedStore } from "../../uploads/index.ts";
import { reportSkew } from "./clock.ts";
import type { DoctorReport } from "./report.ts";
import { roundTrip, type Step } from "./round-trip.ts";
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
  await attempt(["Abort a multipart upload", "s3:AbortMultipartUpload", () => samples.abortMultiparts()]);
  await attempt(["Delete objects", "s3:DeleteObject", () => samples.deleteObjects()]);
}
