import { symlink, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { run } from "../../infra/child.ts";
import { tempDir } from "../support/temp.ts";

const PACKAGES = {
  "gateway.networking.k8s.io/v1": "@kubernetes-models/gateway-api",
  "monitoring.coreos.com/v1": "@kubernetes-models/prometheus-operator",
};

const moduleOf = ({ apiVersion, kind }) =>
  `${PACKAGES[apiVersion] ?? "kubernetes-models"}/${apiVersion}/${kind}`;

/** Rejects unless Kubernetes's schemas accept every object, and know each of its fields. */
export async function validateObjects(objects): Promise<void> {
  for (const object of objects) new (await import(moduleOf(object)))[object.kind](object).validate();

  // The validators let unknown fields pass. The types that come from the same schemas do not.
  const dir = await tempDir();
  await symlink(resolve("node_modules"), join(dir, "node_modules"));
  const lines = objects.map(
    (object, index) =>
      `import type { I${object.kind} as T${index} } from "${moduleOf(object)}";\n` +
      `export const object${index}: T${index} = ${JSON.stringify(object, null, 1)};\n`,
  );
  await writeFile(join(dir, "objects.mts"), lines.join(""));
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", "objects.mts"];
  await run(process.execPath, [resolve("node_modules/typescript/bin/tsc"), ...flags], { cwd: dir });
}
