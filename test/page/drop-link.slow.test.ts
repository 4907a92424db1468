import { expect, test } from "vitest";
import { MiB, seededFile, sha256 } from "../support/bytes.ts";
import { launchChromiumProfile } from "../support/chromium.ts";
import { JWT_SECRET, tokenFor } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { choose, openTab, refresh, rows, shown, signIn, startSite, textFile } from "./browser.ts";

test("visitors upload with one drop link, across a refresh, and each sees only their own file", async () => {
  const { url, network, stored } = await startSite({ jwtSecret: [JWT_SECRET] });
  const token = await tokenFor("inbox", { grant: { read: false, prefix: "inbox" } });
  const [first, second] = [
    await launchChromiumProfile(await tempDir()),
    await launchChromiumProfile(await tempDir()),
  ];
  const file = await seededFile(2 * MiB);

  const page = await openTab(first, url);
  await signIn(page, token);
  network.throttle(MiB / 10);
  await choose(page, file.path);
  await refresh(page);
  network.throttle(Infinity);
  await shown(page, "Uploaded");

  const other = await openTab(second, url);
  await signIn(other, token);
  await choose(other, textFile("cv.txt", "mine"));
  await shown(other, /cv\.txt.*Uploaded/);
  expect([await rows(page).count(), await rows(other).count()]).toEqual([1, 1]);
  expect(await stored(2)).toEqual({ [file.name]: file.sha256, "cv.txt": sha256("mine") });
});
