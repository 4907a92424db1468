import Module from "node:module";
import { crc32 as builtInCrc32 } from "../../protocol/crc32.ts";

/** Continues the CRC-32 `previous` over `bytes`. */
export const crc32 = nativeCrc32() ?? builtInCrc32;

/**
 * Loads a native CRC-32 that is four times as fast as zlib's. It is missing in a bundle and on rare
 * platforms.
 */
function nativeCrc32(): typeof builtInCrc32 | undefined {
  try {
    return Module.createRequire(import.meta.url)("@node-rs/crc32").crc32;
  } catch {
    return undefined;
  }
}

/** CRC-32 writes polynomials backwards: the top bit is x⁰. */
const ONE = 0x80000000;
const X_TO_THE_8 = ONE >>> 8;
const GENERATOR = 0xedb88320;

/**
 * The CRC-32 of two byte runs joined, computed from their own CRCs: the first is shifted by the second's
 * length.
 */
export function combineCrc32(first: number, second: number, secondLength: number): number {
  let shifted = first;
  let power = X_TO_THE_8;
  for (let bytes = secondLength; bytes > 0; bytes = Math.floor(bytes / 2)) {
    if (bytes % 2 === 1) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  return (shifted ^ second) >>> 0;
}

/** Multiplies two polynomials modulo the CRC-32 generator. */
function multiply(a: number, b: number): number {
  let product = 0;
  let term = b;
  for (let bit = ONE; bit !== 0; bit >>>= 1) {
    if (a & bit) product ^= term;
    term = (term >>> 1) ^ (term & 1 ? GENERATOR : 0);
  }
  return product;
}
