import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { parse } from "@swc/core";
import { check } from "recheck";
import { expect, test } from "vitest";

/** With a seed and no time limit, recheck counts steps only, and its verdict does not depend on the machine. */
const BY_STEPS = {
  randomSeed: 1,
  timeout: null,
  seedingTimeout: null,
  incubationTimeout: null,
  attackTimeout: null,
};

/** The regular expressions in a module. A word stands in for each value that a template inserts. */
async function patternsIn(code: string) {
  const patterns = [];
  JSON.stringify(await parse(code, { syntax: "typescript" }), (_key, node) => {
    if (node?.type === "RegExpLiteral") patterns.push([node.pattern, node.flags]);
    if (node?.callee?.value !== "RegExp") return node;
    const [source, flags] = node.arguments.map(({ expression }) => expression);
    if (!source.quasis) throw new Error("Give RegExp a template, so that its pattern can be checked.");
    patterns.push([source.quasis.map(({ cooked }) => cooked).join("word"), flags?.value ?? ""]);
    return node;
  });
  return patterns;
}

async function slowPatternsIn(code: string) {
  const slow = [];
  for (const [source, flags] of await patternsIn(code)) {
    if ((await check(source, flags, BY_STEPS)).status !== "safe") slow.push(`/${source}/${flags}`);
  }
  return slow;
}

test("the check finds a slow pattern in a literal and in a call", async () => {
  // biome-ignore lint/suspicious/noTemplateCurlyInString: this is source code
  const code = "/ +$/; /^ +/; new RegExp(`^${name}(a+)+$`, 'i');";
  expect(await slowPatternsIn(code)).toEqual(["/ +$/", "/^word(a+)+$/i"]);
});

test("no regular expression in src/ takes more than linear time", async () => {
  const slow = [];
  for (const file of await readdir("src", { recursive: true })) {
    if (!file.endsWith(".ts")) continue;
    const found = await slowPatternsIn(await readFile(join("src", file), "utf8"));
    slow.push(...found.map((pattern) => `${file}: ${pattern}`));
  }
  expect(slow).toEqual([]);
});
