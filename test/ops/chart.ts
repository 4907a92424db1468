import { readdirSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { parseAllDocuments } from "yaml";
import { run } from "../../infra/child.ts";
import { findOrInstall } from "../../infra/tools.ts";
import { tempDir } from "../support/temp.ts";

export const CHART = "helm/partway";
export const CI_VALUES = readdirSync(`${CHART}/ci`).map((name) => name.replace("-values.yaml", ""));
/** Building Helm on a new machine takes minutes. */
export const INSTALL_TIMEOUT = 30 * 60_000;

export const valuesFile = (name: string) => `${CHART}/ci/${name}-values.yaml`;

export async function helm(...args: string[]) {
  return run(await findOrInstall("helm"), args);
}

/** The objects of a release named partway, from one of the chart's values files and changes to it. */
export async function render(name: string, changes: object = {}) {
  const changed = join(await tempDir(), "values.json");
  await writeFile(changed, JSON.stringify(changes));
  const text = await helm("template", "partway", CHART, "-f", valuesFile(name), "-f", changed);
  return parseAllDocuments(text).flatMap((document) => {
    if (document.errors[0]) throw document.errors[0];
    return document.toJS() ?? [];
  });
}

export function find(objects, kind: string, component = "gateway") {
  return objects.find(
    (each) => each.kind === kind && each.metadata.labels["app.kubernetes.io/component"] === component,
  );
}

/** The variables that Kubernetes would give a container. `secrets` holds each Secret's keys, by key alone. */
export function environmentOf(container, secrets: Record<string, string>): Record<string, string> {
  return Object.fromEntries(
    container.env.map(({ name, value, valueFrom }) => {
      const found = valueFrom ? secrets[valueFrom.secretKeyRef.key] : value.replaceAll("$$", "$");
      if (found === undefined) throw new Error(`${name} names a key that no Secret has.`);
      return [name, found];
    }),
  );
}
