import { readFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { parse } from "content-disposition";
import { describe, expect, test } from "vitest";
import { sharedStores, startGateway } from "../support/gateway.ts";
import { defaultKey } from "../support/keys.ts";
import { dropIn, file, startApp } from "./app.ts";

/** As typed, as a path segment, and as a download if that differs from the first. */
const NAMES = [
  ["소야도 사진.JPG", "소야도 사진.JPG"],
  ["Menü 报告 😀.pdf", "Menü 报告 😀.pdf"],
  ["é 한.txt".normalize("NFC"), "é 한.txt"],
  ["é 한.txt".normalize("NFD"), "é 한.txt"],
  ["two  spaces.txt", "two spaces.txt"],
  ["new\r\nline.txt", "new line.txt", "new__line.txt"],
  [`"it's".txt`, "_it_s_.txt"],
  ["a%2Fb.txt", "a_2Fb.txt"],
  ["../../x", "x", "x"],
  ["C:\\fakepath\\a.txt", "a.txt", "a.txt"],
  ["CON", "_CON"],
  [".", "file"],
  ["no extension", "no extension"],
  [`${"가".repeat(300)}.txt`, `${"가".repeat(65)}.txt`, `${"가".repeat(83)}.txt`],
  ["$(id).mp4", "_(id).mp4"],
  ["-i.mp4", "_-i.mp4"],
  ["<img src=x>", "_img src=x_"],
];

const META = `{"__proto__":{"polluted":true},"note":"${"메".repeat(1024)}"}`;

/** Each file holds its own name, and the endings come back in the order of NAMES. */
async function sendAll(url, options) {
  const client = await dropIn(url, { ...options, concurrency: 1 });
  const endings = await client.send(
    ...NAMES.map(([name]) => Object.assign(file(name), { meta: JSON.parse(META) })),
  );
  expect(endings.filter(({ success }) => !success)).toEqual([]);
  expect({}).not.toHaveProperty("polluted");
  return endings;
}

describe.each([
  ["the native protocol", {}],
  ["the original wire", { useBuffer: false }],
])("over %s", (_wire, options) => {
  test("the app hears names and metadata as typed, and its folder gets safe, readable names", async () => {
    const app = await startApp();
    await sendAll(app.url, options);
    const saved = app.of("saved").map(({ file }) => file);
    expect(saved.map(({ name, pathName }) => [name, basename(pathName)])).toEqual(
      // The NFD twin lands beside the NFC one.
      NAMES.map(([name, safe], at) => [name, at === 3 ? "é 한-0.txt" : safe]),
    );
    for (const { name, pathName, meta } of saved) {
      expect([dirname(pathName), readFileSync(pathName, "utf8"), JSON.stringify(meta)]).toEqual([
        app.dir,
        name,
        META,
      ]);
    }
  });

  test.each(["disk", "S3"])(
    "a gateway on %s gives them back as typed, under a safe key and header",
    async (store) => {
      const { url } = await startGateway(store === "S3" ? (await sharedStores()).options : {});
      const check = async ({ detail: { id } }, at) => {
        const [name, safe, download = name] = NAMES[at];
        const upload = await (await fetch(`${url}/v1/uploads/${id}`)).json();
        expect([upload.name, upload.key, JSON.stringify(upload.meta)]).toEqual([
          name,
          defaultKey({ id }, safe),
          META,
        ]);
        // With S3, the second of these comes from the store itself.
        for (const query of ["", "?redirect"]) {
          const response = await fetch(`${url}/v1/uploads/${id}/content${query}`);
          const header = response.headers.get("content-disposition");
          expect(header).toMatch(/^attachment; [ -~]+$/);
          expect([parse(header).parameters.filename, await response.text()]).toEqual([download, name]);
        }
      };
      await Promise.all((await sendAll(url, options)).map(check));
    },
  );
});
