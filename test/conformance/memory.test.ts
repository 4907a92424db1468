import { describe } from "vitest";
import { MemorySessions } from "../../src/sessions/memory.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { objectStoreConformance } from "./object-store.ts";
import { sessionStoreConformance } from "./session-store.ts";

describe.each([{ conditionalComplete: true, moves: true }, { conditionalComplete: false }])(
  "MemoryStore with %j",
  (options) => objectStoreConformance(async () => new MemoryStore(options), options),
);
describe("MemorySessions", () => sessionStoreConformance(async () => new MemorySessions()));
