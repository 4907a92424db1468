import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import * as s3 from "@aws-sdk/client-s3";
import type { Redis } from "ioredis";
import type { Bucket } from "../../infra/services/bucket.ts";

/** Short text stays readable in a fixture. The rest is made to compress well. */
type Packed = string | { brotli: string };

function pack(bytes: Buffer): Packed {
  const text = bytes.toString();
  const readable = bytes.length < 20_000 && Buffer.from(text).equals(bytes);
  return readable ? text : { brotli: brotliCompressSync(bytes).toString("base64") };
}

function unpack(packed: Packed) {
  return typeof packed === "string"
    ? Buffer.from(packed)
    : brotliDecompressSync(Buffer.from(packed.brotli, "base64"));
}

export async function saveFolder(dir: string) {
  const entries = await readdir(dir, { recursive: true, withFileTypes: true });
  // The reserve is random bytes that only hold disk space back.
  const paths = entries
    .filter((entry) => entry.isFile() && entry.name !== "reserve")
    .map((entry) => join(entry.parentPath, entry.name));
  const files = {};
  for (const path of paths.sort()) files[relative(dir, path)] = pack(await readFile(path));
  return files;
}

export async function restoreFolder(dir: string, files: Record<string, Packed>) {
  for (const [path, packed] of Object.entries(files)) {
    await mkdir(dirname(join(dir, path)), { recursive: true });
    await writeFile(join(dir, path), unpack(packed));
  }
}

/** For each type of key, the commands that read and write it. Streams hold only BullMQ's log of events. */
const COMMANDS = {
  string: [["GET"], "SET"],
  hash: [["HGETALL"], "HSET"],
  list: [["LRANGE", 0, -1], "RPUSH"],
  set: [["SMEMBERS"], "SADD"],
  zset: [["ZRANGE", 0, -1, "WITHSCORES"], "ZADD"],
};

/** As the commands that would write the keys again, each key without its prefix. */
export async function saveRedis(redis: Redis, prefix: string) {
  const commands = [];
  for (const key of (await redis.keys(`${prefix}:*`)).sort()) {
    const type = await redis.type(key);
    if (type === "stream") continue;
    const [[read, ...args], write] = COMMANDS[type];
    const reply = await redis.call(read, key, ...args);
    const values = type === "hash" && !Array.isArray(reply) ? Object.entries(reply).flat() : [reply].flat(2);
    // Reading gives a member and then its score, and writing takes them the other way round.
    commands.push([
      write,
      key.slice(prefix.length),
      ...(type === "zset" ? values.reverse().map(String) : values),
    ]);
  }
  return commands;
}

export async function restoreRedis(redis: Redis, prefix: string, commands: string[][]) {
  for (const [write, key, ...values] of commands) await redis.call(write, prefix + key, ...values);
}

/** An open multipart upload cannot be read, so this completes it. The bucket is of no use afterwards. */
export async function saveBucket({ client, bucket: Bucket, keys }: Bucket) {
  const open = {};
  const { Uploads = [] } = await client.send(new s3.ListMultipartUploadsCommand({ Bucket }));
  for (const { Key, UploadId } of Uploads) {
    const { Parts } = await client.send(new s3.ListPartsCommand({ Bucket, Key, UploadId }));
    const MultipartUpload = { Parts: Parts.map(({ PartNumber, ETag }) => ({ PartNumber, ETag })) };
    await client.send(new s3.CompleteMultipartUploadCommand({ Bucket, Key, UploadId, MultipartUpload }));
    open[Key] = { id: UploadId, partSize: Parts[0].Size };
  }
  const objects = [];
  for (const Key of await keys()) {
    const { ContentType, CacheControl, Metadata, Body } = await client.send(
      new s3.GetObjectCommand({ Bucket, Key }),
    );
    const body = pack(Buffer.from(await Body.transformToByteArray()));
    objects.push({ Key, ContentType, CacheControl, Metadata, body, multipart: open[Key] });
  }
  return objects;
}

/** Returns each multipart upload's old id with its new one, since the store chooses them. */
export async function restoreBucket({ client, bucket: Bucket }: Bucket, objects) {
  const ids: [string, string][] = [];
  for (const { body, multipart, ...object } of objects) {
    const bytes = unpack(body);
    if (!multipart) {
      await client.send(new s3.PutObjectCommand({ Bucket, ...object, Body: bytes }));
      continue;
    }
    const { UploadId } = await client.send(new s3.CreateMultipartUploadCommand({ Bucket, ...object }));
    for (let at = 0; at < bytes.length; at += multipart.partSize) {
      const part = {
        PartNumber: at / multipart.partSize + 1,
        Body: bytes.subarray(at, at + multipart.partSize),
      };
      await client.send(new s3.UploadPartCommand({ Bucket, Key: object.Key, UploadId, ...part }));
    }
    ids.push([multipart.id, UploadId]);
  }
  return ids;
}
