import { DeleteObjectCommand, ListObjectVersionsCommand, type S3Client } from "@aws-sdk/client-s3";
import { ignoreMissing, type Version, type VersionPage } from "../../uploads/index.ts";
import { type attempt, httpStatusOf } from "./faults.ts";

const PAGE = 250;

/** The old versions and delete markers in one bucket. */
export class Versions {
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #attempt: typeof attempt;

  constructor(client: S3Client, bucket: string, attemptLimited: typeof attempt) {
    this.#client = client;
    this.#bucket = bucket;
    this.#attempt = attemptLimited;
  }

  /** A page ends with a whole key, which is its marker. A version would be a poor one, as it may be deleted. */
  async list(prefix: string, marker?: string): Promise<VersionPage> {
    const versions: Version[] = [];
    let from: { KeyMarker?: string; VersionIdMarker?: string } = { KeyMarker: marker };
    for (;;) {
      const list = new ListObjectVersionsCommand({
        Bucket: this.#bucket,
        Prefix: prefix,
        MaxKeys: PAGE,
        ...from,
      });
      const page = await this.#attempt(() => this.#client.send(list)).catch(ignoreUnsupported);
      versions.push(...(page?.Versions ?? []).map(versionOf));
      versions.push(
        ...(page?.DeleteMarkers ?? []).map((each) => ({ ...versionOf(each), deleteMarker: true })),
      );
      if (!page?.IsTruncated) return { versions };
      const keys = [...new Set(versions.map(({ key }) => key))].sort(inUtf8Order);
      if (keys.length > 1)
        return { versions: versions.filter(({ key }) => key !== keys.at(-1)), marker: keys.at(-2) };
      from = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
    }
  }

  async delete({ key, id }: Version): Promise<void> {
    const remove = new DeleteObjectCommand({ Bucket: this.#bucket, Key: key, VersionId: id });
    await this.#attempt(() => this.#client.send(remove)).catch(ignoreMissing);
  }
}

function versionOf(entry: { Key?: string; VersionId?: string; IsLatest?: boolean }): Version {
  return { key: entry.Key ?? "", id: entry.VersionId ?? "null", current: entry.IsLatest !== false };
}

function inUtf8Order(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** A store without versioning, such as R2, answers 501. */
function ignoreUnsupported(error: Error): undefined {
  if (httpStatusOf(error.cause ?? error) !== 501) throw error;
}
