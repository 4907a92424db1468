/** A page's action and an app's set-up, to be run against socketio-file-upload and against Partway. */
export interface Scenario {
  name: string;
  /** Script for the page, or a function that drives it. */
  act: string | ((page) => Promise<unknown>);
  /** How many files end with an event in the page. */
  endings?: number;
  /** Left to the slow suite. */
  slow?: boolean;
  client?: object;
  server?: object;
  setUp?: (uploader, socket) => unknown;
}

const upload = (name, text) => ({ name, mimeType: "text/plain", buffer: Buffer.from(text) });
const TWO_FILES = `siofu.submitFiles([make("a.bin", 2500), make("empty", "")])`;

const encoding = (name, client, server = {}): Scenario => ({
  name,
  slow: "wrapData" in client || "serializedOctets" in client || "topicName" in client,
  client: { chunkSize: 1000, ...client },
  server,
  act: TWO_FILES,
  endings: 2,
});

const keys = { action: "kind", message: "data" };
const otherKeys = { action: "verb", message: "body" };

/** These must go exactly alike. */
export const ALIKE: Scenario[] = [
  { name: "a file of several default chunks", act: `siofu.submitFiles([make("photo.tar.gz", 250000)])` },
  encoding("binary", {}),
  // The published constructor reads `useBuffer: false` as true, so it is set as a property.
  { ...encoding("base64", {}), act: `siofu.useBuffer = false; ${TWO_FILES}` },
  encoding("serialized octets", { serializedOctets: true }),
  encoding("a topic", { topicName: "files" }, { topicName: "files" }),
  encoding("wrapData", { wrapData: true }, { wrapData: true }),
  encoding(
    "wrapData with keys and additional data",
    { wrapData: { wrapKey: keys, unwrapKey: otherKeys, additionalData: { user: 1 } } },
    { wrapData: { wrapKey: otherKeys, unwrapKey: keys, additionalData: { ack: true } } },
  ),
  encoding("no dir", {}, { dir: null }),
  {
    name: "text",
    client: { useText: true, chunkSize: 6 },
    act: `siofu.submitFiles([make("a.txt", "가나다라 ok")])`,
  },
  { name: "chunkSize 0", act: `siofu.chunkSize = 0; siofu.submitFiles([make("a.bin", 150000)])` },
  {
    name: "messages that both ends route by hand",
    client: { exposePrivateFunction: true, topicName: "up", chunkSize: 1000 },
    server: { exposePrivateFunction: true, topicName: "down" },
    setUp(uploader, socket) {
      socket.on("up_start", (data) => uploader.uploadStart(socket, data));
      socket.on("up_progress", (data) => uploader.uploadProgress(socket, data));
      socket.on("up_done", (data) => uploader.uploadDone(socket, data));
      return false;
    },
    act: `socket.on("down_ready", siofu.readyCallback).on("down_chunk", siofu.chunckCallback)
      .on("down_complete", siofu.completCallback).on("down_error", siofu.errorCallback); ${TWO_FILES}`,
    endings: 2,
  },
  {
    name: "meta, a rename in start, and detail from each event",
    setUp(uploader) {
      uploader.on("start", ({ file }) => Object.assign(file, { name: `${file.meta.album}.txt` }));
      for (const type of ["start", "progress", "complete", "saved"]) {
        uploader.on(type, ({ file }) => Object.assign(file.clientDetail, { [type]: true }));
      }
    },
    act: `siofu.addEventListener("start", ({ file }) => { file.meta.album = "summer"; });
      siofu.submitFiles([make("a.txt")])`,
  },
  {
    name: "one file chosen three times in an input",
    async act(page) {
      await page.evaluate("siofu.listenOnInput(input)");
      for (const count of [1, 2, 3]) {
        await page.setInputFiles("#input", upload("a.txt", "same"));
        await page.waitForFunction(`log.filter((e) => e.type === "complete").length === ${count}`);
      }
      await page.evaluate(`log.push({ type: "input", left: input.files.length })`);
    },
    endings: 3,
  },
  {
    name: "resetFileInputs off",
    async act(page) {
      await page.evaluate("siofu.resetFileInputs = false; siofu.listenOnInput(input)");
      await page.setInputFiles("#input", upload("a.txt", "a"));
      await page.evaluate(`log.push({ type: "input", left: input.files.length })`);
    },
  },
  ...["listenOnSubmit(button, input)", "listenOnArraySubmit(button, [input, second])"].map((call, index) => ({
    name: call,
    async act(page) {
      await page.evaluate(`siofu.${call}`);
      await page.setInputFiles("#input", upload("a.txt", "a"));
      await page.setInputFiles("#second", upload("b.txt", "b"));
      await page.evaluate("button.click()");
    },
    endings: index + 1,
  })),
  {
    name: "prompt, passed unbound",
    async act(page) {
      await page.evaluate(`button.addEventListener("click", siofu.prompt, false)`);
      const [chooser] = await Promise.all([page.waitForEvent("filechooser"), page.click("#button")]);
      await chooser.setFiles(upload("a.txt", "a"));
    },
  },
  { name: "a drop", act: `siofu.listenOnDrop(zone); drop(inner, make("a"), make("b"))`, endings: 2 },
  {
    name: "choose and start returning false, and a removed listener",
    act: `const no = () => false;
      siofu.addEventListener("choose", no); siofu.submitFiles([make("a")]);
      log.push({ type: "removed", results: [siofu.removeEventListener("choose", no), siofu.removeEventListener("choose", no)] });
      siofu.addEventListener("start", ({ file }) => file.name !== "c");
      try { siofu.submitFiles([make("b"), make("c")]); } catch {}`,
  },
  {
    name: "the client's maxFileSize",
    act: `siofu.maxFileSize = 5; try { siofu.submitFiles([make("a", 5), make("b", 6)]); } catch {}`,
    endings: 2,
  },
  {
    name: "abort in start",
    setUp: (uploader, socket) =>
      uploader.on("start", ({ file }) => file.name === "a.exe" && uploader.abort(file.id, socket)),
    act: `siofu.submitFiles([make("a.exe"), make("b.txt")])`,
    endings: 2,
  },
  {
    name: "an asynchronous validator",
    setUp(uploader) {
      uploader.uploadValidator = ({ file }, callback) => setTimeout(callback, 5, file.name === "good");
    },
    act: `siofu.submitFiles([make("bad"), make("good")])`,
    endings: 2,
  },
];

interface Outcome {
  page: string;
  app: string;
  files: Record<string, number>;
}

/** These differ on purpose. `name` begins a row of the table in docs/migrating-from-siofu.md. */
export const UNLIKE: (Scenario & { published: Outcome; ours: Outcome })[] = [
  {
    name: "A file over the server's `maxFileSize`",
    client: { chunkSize: 1000 },
    server: { maxFileSize: 1500 },
    act: `siofu.submitFiles([make("a", 2500)])`,
    published: {
      page: "choose start progress error",
      app: "start progress error progress",
      files: { a: 1000 },
    },
    ours: { page: "choose start error", app: "start error", files: {} },
  },
  {
    name: "Files after one that is too large or cancelled in `start`",
    act: `siofu.maxFileSize = 5; try { siofu.submitFiles([make("a", 6), make("b")]); } catch { log.push({ type: "error" }); }`,
    endings: 2,
    published: { page: "choose error", app: "", files: {} },
    ours: {
      page: "choose error start progress load complete",
      app: "start progress complete saved",
      files: { b: 1 },
    },
  },
  {
    name: "A character split by `useText`",
    client: { useText: true, chunkSize: 4 },
    act: `siofu.submitFiles([make("a", "가나")])`,
    published: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { a: 12 },
    },
    ours: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { a: 6 },
    },
  },
  {
    name: "A byte-order mark with `useText`",
    client: { useText: true },
    act: String.raw`siofu.submitFiles([make("a", "\ufeffab")])`,
    published: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { a: 2 },
    },
    ours: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { a: 5 },
    },
  },
  {
    name: "Names on disk",
    act: `siofu.submitFiles([make("-$(id).txt", "a")])`,
    published: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { "-$(id).txt": 1 },
    },
    ours: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { "_-_(id).txt": 1 },
    },
  },
  {
    name: "`abort` in the middle of a file",
    client: { chunkSize: 1000 },
    setUp: (uploader, socket) => uploader.once("progress", ({ file }) => uploader.abort(file.id, socket)),
    act: `siofu.useBuffer = false; siofu.submitFiles([make("a", 9000)])`,
    published: { page: "choose start progress error", app: "start progress", files: { a: 1000 } },
    ours: { page: "choose start progress error", app: "start progress", files: {} },
  },
  {
    name: "A missing `dir`",
    setUp: (uploader) => Object.assign(uploader, { dir: `${uploader.dir}/new` }),
    act: `siofu.submitFiles([make("a")])`,
    published: { page: "choose start complete", app: "start error", files: {} },
    ours: {
      page: "choose start progress load complete",
      app: "start progress complete saved",
      files: { "new/a": 1 },
    },
  },
];
