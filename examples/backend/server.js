// All that a backend needs for Partway: it signs tokens (POST /token) and hears of uploads (POST /webhook).
import { randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { pipeline } from "node:stream/promises";
import { SignJWT } from "jose";
import { Webhook } from "standardwebhooks";

const { PORT, PARTWAY_URL, PARTWAY_JWT_SECRET, PARTWAY_WEBHOOK_SECRET } = process.env;
const webhook = new Webhook(PARTWAY_WEBHOOK_SECRET);

/** Stands in for your database: completed uploads, by id. */
const files = new Map();

/** Stands in for your sign-in: each browser is one user. */
function userOf(request, response) {
  const user = /\buser=([\w-]+)/.exec(request.headers.cookie ?? "")?.[1] ?? randomUUID();
  response.setHeader("set-cookie", `user=${user}; Path=/; HttpOnly; SameSite=Lax`);
  return user;
}

function tokenFor(user) {
  const grant = { maxFileSize: "100MB", types: ["image/*", "application/pdf", "text/plain"], maxActive: 10 };
  return new SignJWT({ partway: grant })
    .setProtectedHeader({ alg: "HS256" })
    .setSubject(user)
    .setExpirationTime("15m")
    .sign(Buffer.from(PARTWAY_JWT_SECRET));
}

async function hear(request, response) {
  // The signature covers the exact bytes, so they must not be parsed first.
  let body = Buffer.alloc(0);
  for await (const chunk of request) {
    body = Buffer.concat([body, chunk]);
    if (body.length > 100_000) return response.writeHead(413).end();
  }
  let event;
  try {
    event = webhook.verify(body, request.headers);
  } catch {
    return response.writeHead(401).end();
  }
  // An event can come twice. Storing by id makes that harmless.
  if (event.type === "upload.completed") files.set(event.data.id, event.data);
  response.writeHead(204).end();
}

/** The gateway checks the owner. Its headers keep a browser from running what someone uploaded. */
async function download(id, user, response) {
  const file = await fetch(`${PARTWAY_URL}/v1/uploads/${id}/content`, {
    headers: { authorization: `Bearer ${await tokenFor(user)}` },
  });
  await pipeline(file.body ?? [], response.writeHead(file.status, Object.fromEntries(file.headers)));
}

async function sendFile(name, type, response) {
  const text = await readFile(new URL(name, import.meta.url), "utf8");
  response.setHeader("content-type", `${type}; charset=utf-8`).end(text.replaceAll("{gateway}", PARTWAY_URL));
}

async function route(request, response) {
  const line = `${request.method} ${request.url}`;
  if (line === "POST /webhook") return hear(request, response);

  const user = userOf(request, response);
  const id = /^GET \/files\/(\w+)$/.exec(line)?.[1];
  if (id) return download(id, user, response);
  switch (line) {
    case "POST /token":
      return response.end(await tokenFor(user));
    case "GET /files":
      response.setHeader("content-type", "application/json");
      return response.end(JSON.stringify([...files.values()].filter((file) => file.owner === user)));
    case "GET /":
      return sendFile("index.html", "text/html", response);
    case "GET /page.js":
      return sendFile("page.js", "text/javascript", response);
    default:
      return response.writeHead(404).end();
  }
}

createServer((request, response) => {
  route(request, response).catch((error) => {
    console.error(error);
    response.destroy();
  });
}).listen(PORT, "127.0.0.1", () => console.log(`Open http://127.0.0.1:${PORT}`));
