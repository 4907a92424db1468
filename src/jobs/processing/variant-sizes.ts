import { THUMBNAIL } from "../../uploads/index.ts";

const MAX_SIDE = 4096;

/** `inside` keeps the whole picture and never enlarges it. `cover` fills the box exactly, and crops the rest. */
export interface Box {
  width: number;
  height: number;
  fit: "inside" | "cover";
}

/** Reads one entry of the image variants setting, such as `avatar=256x256:cover`. Throws if it is malformed. */
export function parseVariant(entry: string): [name: string, box: Box] {
  const [, name, width, height, fit] =
    /^([a-z][\w-]{0,31})=(\d+)x(\d+)(?::(cover|inside))?$/i.exec(entry) ?? [];
  if (!name) {
    throw new Error(
      `${JSON.stringify(entry)} is not a variant. Write it like large=1600x1600 or avatar=256x256:cover.`,
    );
  }
  if (name === THUMBNAIL) throw new Error(`The variant "${THUMBNAIL}" always exists. Choose another name.`);
  const sides = { width: Number(width), height: Number(height) };
  if (Object.values(sides).some((side) => side < 1 || side > MAX_SIDE)) {
    throw new Error(`Each side of the variant "${name}" must be from 1 to ${MAX_SIDE} pixels.`);
  }
  return [name, { ...sides, fit: fit?.toLowerCase() === "cover" ? "cover" : "inside" }];
}
