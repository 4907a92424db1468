/** A file in memory that records what is read of it. */
export function countedSource(bytes: Buffer, name = "file.bin") {
  const reads: { start: number; end: number }[] = [];
  return {
    name,
    size: bytes.length,
    reads,
    slice: (start: number, end: number) => ({
      async arrayBuffer() {
        reads.push({ start, end });
        return new Uint8Array(bytes.subarray(start, end)).buffer;
      },
    }),
  };
}
