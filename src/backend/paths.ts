import { PartwayError } from "../protocol/errors.ts";
import { isText } from "./arguments.ts";

export const PATH_RULE = 'must be text, with no empty, "." or ".." segment';

/** A URL resolves a `.` or `..` segment before the request is sent, and would then name something else. */
export function isPath(path: unknown): path is string {
  return isText(path) && !path.split("/").some((segment) => /^\.{0,2}$/.test(segment));
}

export function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** The API's path for the file at a key. */
export function filePath(key: string): string {
  if (isPath(key)) return `v1/files/${encodePath(key)}`;
  throw new PartwayError("invalid_request", `A key ${PATH_RULE}.`);
}

/** An id may come straight from a form, so it must not be able to lead to another route. */
export function idSegment(id: string): string {
  if (typeof id === "string" && /^\w+$/.test(id)) return id;
  throw new PartwayError("not_found", "An id is text made of letters and digits.");
}

/** Joins the gateway's URL, with its prefix, and a path of the API. */
export function urlAt(gateway: string | URL, path: string): string {
  const base = gateway instanceof URL ? gateway.href : gateway;
  // After a `?` or `#`, the path would be no part of the request's path.
  if (!isText(base) || /[?#]/.test(base)) throw new TypeError("Give the gateway's url, with no ? or #.");
  return `${base.trim().replace(/(?<!\/)\/+$/, "")}/${path}`;
}
