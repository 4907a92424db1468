import { readdir, readFile } from "node:fs/promises";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { CHART, CI_VALUES, find, helm, INSTALL_TIMEOUT, render, valuesFile } from "./chart.ts";
import { validateObjects } from "./kubernetes-schemas.ts";

beforeAll(async () => void (await helm("version")), INSTALL_TIMEOUT);

const podOf = (objects, component?) => find(objects, "Deployment", component).spec.template;

test.for(CI_VALUES)("the %s values pass helm lint and Kubernetes's schemas", async (name) => {
  expect(await helm("lint", "--strict", CHART, "-f", valuesFile(name))).toContain("0 chart(s) failed");
  await validateObjects(await render(name));
});

test("the schemas notice a wrong type and an unknown field", async () => {
  const service = (spec) => [{ apiVersion: "v1", kind: "Service", spec }];
  await expect(validateObjects(service({ ports: [{ port: "http" }] }))).rejects.toThrow("port");
  await expect(validateObjects(service({ selectors: {} }))).rejects.toThrow("selectors");
});

test("together, the values files switch every option on", async () => {
  const read = async (path) => parse(await readFile(path, "utf8"));
  const files = await Promise.all([`${CHART}/values.yaml`, ...CI_VALUES.map(valuesFile)].map(read));
  const isOn = (value) => (typeof value === "object" ? Object.keys(value).length > 0 : Boolean(value));
  const offIn = (defaults, path = []) =>
    Object.entries(defaults).flatMap(([key, value]) => {
      const at = [...path, key];
      if (isOn(value)) return value.constructor === Object ? offIn(value, at) : [];
      const isSet = (file) => isOn(at.reduce((inner, step) => inner?.[step], file));
      return files.some(isSet) ? [] : [at.join(".")];
    });
  expect(offIn(files[0])).toEqual(["securityContext.allowPrivilegeEscalation"]);

  const outputs = await Promise.all(CI_VALUES.map((name) => helm("template", CHART, "-f", valuesFile(name))));
  const templates = await readdir(`${CHART}/templates`, { recursive: true });
  const unused = templates.filter((name) => name.endsWith(".yaml") && !outputs.join().includes(`/${name}\n`));
  expect(unused).toEqual(["checks.yaml"]);
});

test.for([
  ["no authentication", { secrets: { jwtSecret: null } }, "anyone could upload"],
  ["anonymous switched off", { secrets: { jwtSecret: null }, settings: { allowAnonymous: false } }, "anyone"],
  ["a JWKS without an audience", { settings: { jwksUrl: "https://id.example/keys" } }, "needs jwtAudience"],
  ["replicas without Redis", { secrets: { redisUrl: null } }, "need Redis"],
  [
    "autoscaling without Redis",
    { secrets: { redisUrl: null }, replicaCount: 1, autoscaling: { enabled: true } },
    "need Redis",
  ],
  ["Redis without a bucket", { settings: { s3Bucket: "" } }, "redisUrl needs s3Bucket"],
  [
    "files with nowhere to stay",
    { secrets: { redisUrl: null }, settings: { s3Bucket: "" }, replicaCount: 1 },
    "lost with the pod",
  ],
  ["a password in the values", { settings: { redisUrl: "redis://:pw@redis" } }, "holds a password"],
  ["a secret in the values", { settings: { jwtSecret: "x" } }, "jwtSecret"],
  ["an unsigned webhook", { settings: { webhookUrl: "http://backend" } }, "needs webhookSecret"],
  ["a limit under the budget's need", { resources: { limits: { memory: "1Gi" } } }, "needs 1280Mi"],
  ["a mistyped key", { replicas: 3 }, "replicas"],
  ["a mistyped inner key", { ingress: { enable: true } }, "enable"],
  ["a mistyped setting", { settings: { s3Buket: "x" } }, "s3Buket"],
  ["a setting that bypasses the checks", { extraEnv: [{ name: "PARTWAY_PORT", value: "1" }] }, "extraEnv"],
] as const)("the chart refuses %s", async ([, changes, message]) => {
  await expect(render("minimal", changes)).rejects.toThrow(message);
});

test("the grace period follows the drain, and the memory limit the budget", async () => {
  const settings = { drainTimeout: "90s", memoryBudget: "1GiB" };
  const objects = await render("minimal", { settings, preStopSeconds: 7, workers: { enabled: true } });
  const [gateway, worker] = [podOf(objects).spec, podOf(objects, "worker").spec];
  expect(gateway.containers[0].lifecycle.preStop.exec.command).toEqual(["sleep", "7"]);
  expect(gateway.terminationGracePeriodSeconds).toBeGreaterThan(7 + 90 + 8);
  expect(worker.terminationGracePeriodSeconds).toBeGreaterThan(90 + 8);
  expect(gateway.containers[0].resources).toMatchObject({ limits: { memory: "2304Mi" } });
  expect(worker.containers[0].resources).toMatchObject({ limits: { memory: "2816Mi" } });
  expect(gateway.enableServiceLinks).toBe(false);
});

test("gateways that make image variants get the memory for it", async () => {
  const settings = { imageVariants: ["avatar=256x256:cover", "large=1600x1600"] };
  const [{ resources }] = podOf(await render("minimal", { settings, workers: { enabled: true } })).spec
    .containers;
  expect(resources).toMatchObject({ limits: { memory: "1280Mi" } });
});

test("uploads reach only gateways, and Prometheus finds the workers too", async () => {
  const objects = await render("full", { podLabels: { "app.kubernetes.io/component": "mine" } });
  const pods = {
    gateway: podOf(objects),
    worker: podOf(objects, "worker"),
    test: find(objects, "Pod", "test"),
  };
  const picks = (selector, { metadata }) =>
    Object.entries(selector).every(([key, value]) => metadata.labels[key] === value);
  const behind = (service) => Object.keys(pods).filter((name) => picks(service.spec.selector, pods[name]));
  expect(behind(find(objects, "Service"))).toEqual(["gateway"]);
  const metrics = find(objects, "Service", "metrics");
  expect(behind(metrics)).toEqual(expect.arrayContaining(["gateway", "worker"]));
  const { matchLabels } = find(objects, "ServiceMonitor", "metrics").spec.selector;
  expect(objects.filter((each) => each.kind === "Service" && picks(matchLabels, each))).toEqual([metrics]);
});

test("the gateways are pointed at the chart's ClamAV, and may reach it", async () => {
  const objects = await render("checks");
  const { metadata, spec } = find(objects, "Service", "clamav");
  expect(podOf(objects).spec.containers[0].env).toContainEqual({
    name: "PARTWAY_CLAMD_URL",
    value: `tcp://${metadata.name}:${spec.ports[0].port}`,
  });
  expect(podOf(objects, "clamav").metadata.labels).toMatchObject(spec.selector);
  expect(find(objects, "NetworkPolicy").spec.egress[1].to).toEqual([
    { podSelector: { matchLabels: spec.selector } },
  ]);
  expect(find(objects, "ConfigMap", "clamav").data["clamd.conf"]).toMatch(/Max yes\nAlertEncrypted yes\n$/);
});

test("names and values that YAML or Kubernetes would misread stay as they are", async () => {
  const settings = { keyTemplate: "$(HOME): #{id}", maxFileSize: 5_000_000_000, jwtAudience: "no" };
  const objects = await render("full", { settings, fullnameOverride: "a".repeat(63) });
  expect(podOf(objects).spec.containers[0].env).toEqual(
    expect.arrayContaining([
      { name: "PARTWAY_KEY_TEMPLATE", value: "$$(HOME): #{id}" },
      { name: "PARTWAY_MAX_FILE_SIZE", value: "5000000000" },
      { name: "PARTWAY_JWT_AUDIENCE", value: "no" },
    ]),
  );
  expect(objects.filter(({ metadata }) => metadata.name.length > 63)).toEqual([]);
});

test("an HTTPRoute's timeouts can be left out, and pods can listen on IPv6", async () => {
  const httpRoute = { enabled: true, parentRefs: [{ name: "gateway" }] };
  const ruleOf = (objects) => find(objects, "HTTPRoute").spec.rules[0];
  const hostOf = (objects) =>
    podOf(objects).spec.containers[0].env.find(({ name }) => name === "PARTWAY_HOST");
  const usual = await render("minimal", { httpRoute });
  expect([ruleOf(usual).timeouts, hostOf(usual).value]).toEqual([{ request: "0s" }, "0.0.0.0"]);
  const other = await render("minimal", {
    httpRoute: { ...httpRoute, timeouts: null },
    settings: { host: "::" },
  });
  expect([ruleOf(other).timeouts, hostOf(other).value]).toEqual([undefined, "::"]);
});

test("Redis's client certificate is mounted where the settings look for it", async () => {
  const secrets = { redisCert: { name: "tls", key: "tls.crt" }, redisKey: { name: "tls", key: "tls.key" } };
  const objects = await render("full", { secrets });
  await validateObjects(objects);
  const { containers, volumes } = podOf(objects).spec;
  const pathOf = (key) => {
    const { name, secret } = volumes.find((volume) => volume.secret?.items[0].key === key);
    return `${containers[0].volumeMounts.find((mount) => mount.name === name).mountPath}/${secret.items[0].path}`;
  };
  expect(containers[0].env).toEqual(
    expect.arrayContaining([
      { name: "PARTWAY_REDIS_CA_FILE", value: pathOf("ca.crt") },
      { name: "PARTWAY_REDIS_CERT_FILE", value: pathOf("tls.crt") },
      { name: "PARTWAY_REDIS_KEY_FILE", value: pathOf("tls.key") },
    ]),
  );
});

test.for([
  ["nginx", {}, "false"],
  ["nginx", { interimResponses: true }, "true"],
  ["haproxy", {}, undefined],
])("behind the ingress class %s with %j, interim responses are %s", async ([className, settings, wanted]) => {
  const ingress = { enabled: true, className, hosts: ["uploads.example.com"] };
  const { env } = podOf(await render("checks", { ingress, settings })).spec.containers[0];
  expect(env.find(({ name }) => name === "PARTWAY_INTERIM_RESPONSES")?.value).toBe(wanted);
});
