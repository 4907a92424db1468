import type { FileBytes } from "./file-bytes.ts";

/** What a file's bytes show it to be. */
export interface Identity {
  /** The file's media types, the most exact first. Empty if its format is unknown. */
  types: string[];
  /** Further types that the bytes which were read neither show nor rule out. */
  maybe?: readonly string[];
  /** The file's beginning, decoded, if the file is text. */
  text?: string;
}

/** A file's first bytes, and the type that their signature suggests. */
export interface Head {
  bytes: Buffer;
  label: string;
}

/** A format whose signature does not tell what it holds, so that its index has to be read. */
export interface Container {
  matches(head: Head): boolean;
  /** What the file may be, for as long as its index is out of reach. */
  guess(head: Head): Identity;
  /** Reads the index. A RangeError means that the file is damaged. */
  inspect(file: FileBytes, head: Head): Promise<Identity>;
  /** The types that `guess` may give and that only `inspect` can prove. */
  unproven: readonly string[];
}

/**
 * The identity of a recording that holds sound alone. The video type still fits, because it is also the name
 * of the container, and is what browsers declare for a file with the container's extension.
 */
export function soundOnly(audioType: string, videoType: string): Identity {
  return { types: [audioType, videoType] };
}
