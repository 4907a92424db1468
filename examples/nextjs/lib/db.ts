// Stands in for your database: one JSON file for each user.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import type { Upload } from "partway-sdk/backend";

/** The gateway forgets an upload's id after a week. Its key is all that showing or erasing the file takes. */
export type SavedFile = Pick<Upload, "key" | "name" | "type">;

export interface Account {
  tickets: { id: string; subject: string; attachments: SavedFile[] }[];
  avatar?: SavedFile;
  gallery: SavedFile[];
}

export function readAccount(user: string): Account {
  const path = `data/accounts/${user}.json`;
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : { tickets: [], gallery: [] };
}

export function updateAccount(user: string, change: (account: Account) => void): void {
  const account = readAccount(user);
  change(account);
  mkdirSync("data/accounts", { recursive: true });
  writeFileSync(`data/accounts/${user}.json`, JSON.stringify(account));
}
