// The backend fills in the gateway's address. With a bundler, import from "partway/client" instead.
import { createClient } from "{gateway}/partway/client.js";

const client = createClient({
  url: "{gateway}",
  // Called again whenever the token has expired, so an upload can outlast it.
  async token() {
    const response = await fetch("/token", { method: "POST" });
    if (!response.ok) throw new Error(`The backend answered ${response.status}`);
    return response.text();
  },
});

async function upload(file) {
  const row = document.querySelector("#uploads").appendChild(document.createElement("li"));
  const bar = document.createElement("progress");
  row.append(`${file.name} `, bar);

  const task = client.upload(file);
  task.on("progress", ({ received, size }) => Object.assign(bar, { max: size, value: received }));
  try {
    const { id } = await task.done;
    // The webhook travels apart from the client's answer, and may come a moment later.
    while (!(await showSaved()).some((saved) => saved.id === id)) {
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    row.remove();
  } catch (error) {
    bar.replaceWith(`was not saved. ${error.message}`);
  }
}

async function showSaved() {
  const files = await (await fetch("/files")).json();
  const rows = files.map(({ id, name, size }) => {
    const row = document.createElement("li");
    // A name is whatever the uploader typed: text, never HTML.
    const link = Object.assign(document.createElement("a"), { href: `/files/${id}`, textContent: name });
    row.append(link, ` (${size.toLocaleString()} bytes)`);
    return row;
  });
  document.querySelector("#saved").replaceChildren(...rows);
  return files;
}

const input = document.querySelector("input");
input.addEventListener("change", () => {
  for (const file of input.files) upload(file);
  input.value = "";
});
await showSaved();
input.disabled = false;
