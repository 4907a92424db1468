import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { colourAt, encode } from "./samples.ts";
import { startStudio } from "./studio.ts";

test("a video whose name is a command or a flag gets its thumbnail, and nothing is run", async () => {
  const studio = await startStudio();
  const { bytes } = await encode("-f lavfi -i color=red:s=64x48 -frames:v 1", "mp4");
  for (const name of ["$(id).mp4", "$(touch was-run).mp4", "-i.mp4"]) {
    const upload = await studio.thumbnailOf(await studio.send(bytes, name));
    expect([upload.name, await colourAt(upload.image)]).toEqual([name, "red"]);
  }
  expect(existsSync("was-run")).toBe(false);
});
