import { crc32, deflateRawSync } from "node:zlib";

/** A zip file of these entries. Names may repeat. `flags` of 1 marks the entries as encrypted. */
export function zipOf(entries: [name: string, content: string | Buffer][], flags = 0): Buffer {
  const [bodies, directory]: Buffer[][] = [[], []];
  let offset = 0;
  for (const [name, content] of entries) {
    const [path, data] = [Buffer.from(name), Buffer.from(content)];
    const packed = deflateRawSync(data);
    const shared = [
      u16(20),
      u16(flags),
      u16(8),
      u32(0),
      u32(crc32(data)),
      u32(packed.length),
      u32(data.length),
    ];
    shared.push(u16(path.length), u16(0));
    const body = Buffer.concat([u32(0x04034b50), ...shared, path, packed]);
    directory.push(u32(0x02014b50), u16(20), ...shared, Buffer.alloc(10), u32(offset), path);
    bodies.push(body);
    offset += body.length;
  }
  const index = Buffer.concat(directory);
  const count = u16(entries.length);
  const end = [u32(0x06054b50), u32(0), count, count, u32(index.length), u32(offset), u16(0)];
  return Buffer.concat([...bodies, index, ...end]);
}

const u32 = (value: number) => Buffer.from(Uint32Array.of(value).buffer);
const u16 = (value: number) => u32(value).subarray(0, 2);
