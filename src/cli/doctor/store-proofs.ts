import { randomBytes } from "node:crypto";
import { MiB } from "../../base/sizes.ts";
import { bytesOf, ExistsError, StalePartsError } from "../../uploads/index.ts";
import { type DoctorReport, describeFault } from "./report.ts";
import type { Samples } from "./samples.ts";

interface Proof {
  claim: string;
  /** Throws what it saw if the claim is false. */
  run(samples: Samples): Promise<void>;
  /** `fail` if uploads could fail or be damaged; `warn` if a safeguard against a rare fault is lost. */
  level: "fail" | "warn";
  weaker: string;
}

const PROOFS: Proof[] = [
  {
    claim: "Bytes that do not match their hash are refused",
    run: refusesWrongHash,
    level: "warn",
    weaker: "Bytes that are damaged between the gateway and the store could be kept unnoticed. Use https://.",
  },
  {
    claim: "A replaced part never ends up in the file",
    run: keepsReplacedPartOut,
    level: "fail",
    weaker:
      "When an upload moves to another node, a late write from the old node could damage or block the file.",
  },
  {
    claim: "A range of an object is copied into a part",
    run: copiesRange,
    level: "fail",
    weaker:
      "A large file could fail or be damaged when it has passed its checks, or when parallel uploads by tus are joined.",
  },
  {
    claim: "The store copies by itself",
    run: copiedByItself,
    level: "warn",
    weaker: "A file that has passed its checks goes through a node once more on the way to its key.",
  },
  {
    claim: "Of several writes to a free key, only one succeeds",
    run: writesConditionally,
    level: "warn",
    weaker:
      "A late or simultaneous write could replace a small file, and a file could be deleted just as it is confirmed.",
  },
  {
    claim: "A multipart upload does not complete at a key that is taken",
    run: completesConditionally,
    level: "warn",
    weaker:
      "If two large uploads finish on one start hook's key at the same moment, one could replace the other.",
  },
  {
    claim: "Unfinished multipart uploads are listed until they are aborted",
    run: listsMultiparts,
    level: "warn",
    weaker:
      "Parts that a crash leaves behind may stay, and cost money. Add a lifecycle rule that aborts them.",
  },
];

const RIVAL_WRITES = 8;

/** Tries each behaviour that a promise of the gateway leans on, and says which promise is weaker without it. */
export async function proveStore(samples: Samples, report: DoctorReport): Promise<void> {
  for (const { claim, run, level, weaker } of PROOFS) {
    await run(samples).then(
      () => report.ok(claim),
      (error) => report[level](`${claim}: not shown. ${describeFault(error)}\n      ${weaker}`),
    );
  }
}

async function refusesWrongHash(samples: Samples): Promise<void> {
  const { objects } = samples;
  const content = randomBytes(100);
  const damaged = { ...bytesOf([content]), chunks: [randomBytes(100)] };
  const object = samples.object();
  await objects.put(object, damaged).catch(() => {});
  if (await objects.stat(object.key)) throw new Error("The store kept a damaged object.");

  const multipart = await samples.begin(object);
  await objects.putPart(multipart, 1, damaged).catch(() => {});
  if ((await objects.listParts(multipart)).length > 0) throw new Error("The store kept a damaged part.");
  // The right bytes must be taken, or the refusals might have been an outage.
  await samples.complete(multipart, [await samples.send(multipart, 1, content)]);
}

async function keepsReplacedPartOut(samples: Samples): Promise<void> {
  const content = randomBytes(100);
  const multipart = await samples.begin();
  const named = await samples.send(multipart, 1, content);
  await samples.send(multipart, 1, randomBytes(100));
  // A store may refuse, or complete the object with the part that was named.
  await samples.complete(multipart, [named]).catch(async (error) => {
    if (!(error instanceof StalePartsError)) throw error;
    await samples.complete(multipart, [await samples.send(multipart, 1, content)]);
  });
  if (!(await samples.holds(multipart.key, content))) {
    throw new Error("The store built the object from a part that was not named.");
  }
}

async function copiesRange(samples: Samples): Promise<void> {
  // S3 copies a range only from an object of over 5 MB.
  const [source, content] = [samples.object(), randomBytes(5 * MiB + 20)];
  await samples.objects.put(source, bytesOf([content]));
  const multipart = await samples.begin();
  const range = { start: 10, end: content.length - 10 };
  const etag = await samples.objects.copyPart(multipart, 1, source.key, range);
  await samples.complete(multipart, [{ number: 1, etag }]);
  if (!(await samples.holds(multipart.key, content.subarray(range.start, range.end)))) {
    throw new Error("The copy has other bytes than the range.");
  }
}

/** Judges the copy that the proof before it made. */
async function copiedByItself({ objects }: Samples): Promise<void> {
  if ("hasRelayed" in objects && objects.hasRelayed)
    throw new Error("The bytes had to be read and sent again.");
}

async function writesConditionally(samples: Samples): Promise<void> {
  const object = { ...samples.object(), ifAbsent: true };
  const write = (content: Buffer) => samples.objects.put(object, bytesOf([content])).then(() => content);
  // The writes race, since a look at the key before each write would pass if they came one by one.
  const results = await Promise.allSettled(
    Array.from({ length: RIVAL_WRITES }, () => write(randomBytes(100))),
  );
  const written = results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
  const [winner, another] = written;
  if (!winner || another)
    throw new Error(`${written.length} of ${RIVAL_WRITES} simultaneous writes succeeded.`);
  await write(randomBytes(100)).catch((error) => {
    if (!(error instanceof ExistsError)) throw error;
  });
  if (!(await samples.holds(object.key, winner))) throw new Error("A later write replaced the object.");
}

async function completesConditionally(samples: Samples): Promise<void> {
  const [object, content] = [samples.object(), randomBytes(100)];
  const multipart = await samples.begin(object);
  // The object comes first, since writing it drops the parts on Azure.
  await samples.objects.put(object, bytesOf([content]));
  await samples
    .complete(multipart, [await samples.send(multipart, 1, randomBytes(100))], true)
    .catch((error) => {
      if (!(error instanceof ExistsError)) throw error;
    });
  if (!(await samples.holds(object.key, content))) throw new Error("It replaced the object.");
}

async function listsMultiparts(samples: Samples): Promise<void> {
  const multipart = await samples.begin();
  const isListed = async () => (await samples.objects.listMultiparts(multipart.key)).includes(multipart.id);
  if (!(await isListed())) throw new Error("The list lacked an open multipart upload.");
  await samples.objects.abortMultipart(multipart);
  if (await isListed()) throw new Error("The list still had a multipart upload after it was aborted.");
}
