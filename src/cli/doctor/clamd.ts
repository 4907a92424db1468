import { constants, deflateRawSync } from "node:zlib";
import { formatSize, MiB } from "../../base/sizes.ts";
import { Clamd } from "../../checks/clamd.ts";
import { LIMITS_NOT_REPORTED } from "../../checks/malware-scan.ts";
import type { Settings } from "../../gateway/settings/table.ts";
import type { DoctorReport } from "./report.ts";

/** More than clamd can be set to read of one file. */
const PAST_ANY_LIMIT = 2049 * MiB;

/** Has clamd scan harmless bytes, to see that it answers, reports its limits, and takes the largest file. */
export async function checkClamd(url: string, settings: Settings, report: DoctorReport): Promise<void> {
  const { clamdMaxSize, clamdPassOversize, clamdTimeout } = settings;
  const clamd = new Clamd(url, clamdTimeout);
  let reportsLimits = false;
  const reached = await report.attempt("Reach PARTWAY_CLAMD_URL", async () => {
    reportsLimits = await clamd.reportsLimits();
  });
  if (!reached) return;
  if (reportsLimits) report.ok("clamd reports a file that is over its limits");
  else if (!clamdPassOversize) report.fail(LIMITS_NOT_REPORTED);

  await report.attempt(`Scan a file of ${formatSize(clamdMaxSize)}`, async () => {
    const outcome = await clamd.scan(zeros(clamdMaxSize));
    if (outcome.found === "nothing") return;
    const remedy = "Raise StreamMaxLength, MaxFileSize and MaxScanSize, or lower PARTWAY_CLAMD_MAX_SIZE.";
    throw new Error(`clamd stopped at ${outcome.name}. ${remedy}`);
  });
  if (reportsLimits && !clamdPassOversize) {
    await report.attempt("Have clamd report a zip file's member that is over its limits", async () => {
      if ((await clamd.scan(zippedZeros())).found === "limit") return;
      throw new Error("clamd read only its beginning, and said OK. Set MaxFileSize equal to MaxScanSize.");
    });
  }
  if (clamdPassOversize) {
    report.warn("PARTWAY_CLAMD_PASS_OVERSIZE is on, so anyone can avoid the scan by padding a file.");
  }
}

function* zeros(size: number): Iterable<Uint8Array> {
  const block = Buffer.alloc(MiB);
  for (let left = size; left > 0; left -= block.length) yield block.subarray(0, left);
}

/** A zip file of 2 MiB with one huge member. It has only the fields that clamd needs. */
function zippedZeros(): Buffer[] {
  const block = deflateRawSync(Buffer.alloc(MiB), { finishFlush: constants.Z_FULL_FLUSH });
  const packed = Buffer.concat([...Array<Buffer>(PAST_ANY_LIMIT / MiB).fill(block), deflateRawSync("")]);
  const [header, directory, end] = [Buffer.alloc(30), Buffer.alloc(46), Buffer.alloc(22)];
  header.write("PK\x03\x04\x14\0\0\0\x08");
  header.writeUInt32LE(packed.length, 18);
  header.writeUInt32LE(PAST_ANY_LIMIT, 22);
  directory.write("PK\x01\x02");
  header.copy(directory, 6, 4);
  end.write("PK\x05\x06\0\0\0\0\x01\0\x01");
  end.writeUInt32LE(directory.length, 12);
  end.writeUInt32LE(header.length + packed.length, 16);
  return [header, packed, directory, end];
}
