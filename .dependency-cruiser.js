/** From the top. A folder of src/ imports only from the floors below its own. */
const FLOORS = [
  ["cli"],
  ["gateway", "index.ts"],
  ["siofu"],
  ["transports"],
  ["checks"],
  ["access", "react", "jobs"],
  ["sessions", "storage", "page"],
  ["uploads", "client", "backend"],
  ["file-types"],
  ["protocol"],
  ["base"],
];

/** The same inside the core, src/uploads/. */
const CORE_FLOORS = [
  ["index.ts"],
  ["uploads.ts"],
  ["erasure"],
  ["cleanup", "start"],
  ["write", "catalog.ts"],
  ["check"],
  ["finish"],
  ["fence", "files"],
  ["context.ts"],
  ["rules", "notes"],
  ["session", "memory"],
  ["objects", "background.ts"],
  ["policy.ts", "public-error.ts"],
].map((floor) => floor.map((name) => `uploads/${name}`));

/** The protocols at /files stand side by side on what they share. */
const RESUMABLE_FLOORS = [["transports/tus", "transports/ietf-draft"], ["transports/resumable"]];

const IN_BROWSERS = ["client", "protocol", "page", "react"];

/** The files of base/ that need nothing from Node. */
const PORTABLE_BASE = "^src/base/(bound|progress|waiting|durations|sizes|keyed-mutex)\\.ts$";

const folders = (names) => `^src/(${names.join("|").replaceAll(".", "\\.")})(/|$)`;
const packages = (names) => `^node_modules/(${names.join("|")})/`;

/** src/index.ts is the gateway's front door, so it counts as part of that folder. */
const own = (name) => (name === "index.ts" ? [name, "gateway"] : [name]);

const floorRules = (root, floors) => [
  ...floors.flatMap((floor, level) =>
    floor.map((name) => ({
      name: `${name}-imports-only-from-below`,
      from: { path: folders([name]) },
      to: { path: root, pathNot: folders([...own(name), ...floors.slice(level + 1).flat()]) },
    })),
  ),
  { name: "every-folder-has-a-floor", from: { path: root, pathNot: folders(floors.flat()) }, to: {} },
];

const rules = [
  ...floorRules("^src/", FLOORS),
  ...floorRules("^src/uploads/", CORE_FLOORS),
  ...floorRules(folders(RESUMABLE_FLOORS.flat()), RESUMABLE_FLOORS),
  {
    name: "the-core-has-one-entry",
    from: { path: "^src/", pathNot: folders(["uploads"]) },
    to: { path: folders(["uploads"]), pathNot: folders(["uploads/index.ts"]) },
  },
  { name: "no-cycles", from: {}, to: { circular: true } },
  { name: "every-import-resolves", from: {}, to: { couldNotResolve: true } },
  {
    name: "only-what-users-install",
    from: { path: "^src/" },
    to: { pathNot: "^src/", dependencyTypesNot: ["core", "npm", "npm-optional", "npm-peer"] },
  },
  {
    name: "uploads-knows-no-server-or-store",
    from: { path: folders(["uploads"]) },
    to: {
      path: packages([
        "@?fastify[^/]*",
        "@?socket\\.io[^/]*",
        "engine\\.io[^/]*",
        "@aws-sdk",
        "@azure",
        "@smithy",
        "ioredis",
        "bullmq",
      ]),
    },
  },
  {
    name: "the-server-imports-nothing-from-the-client",
    from: { path: "^src/", pathNot: folders(["client", "page", "react", "cli"]) },
    to: { path: folders(["client"]) },
  },
  {
    name: "the-page-uses-the-clients-public-entry",
    from: { path: folders(["page", "react"]) },
    to: { path: folders(["client"]), pathNot: "^src/client/index\\.ts$" },
  },
  {
    name: "react-stays-optional",
    from: { path: "^src/", pathNot: folders(["react"]) },
    to: { path: [folders(["react"]), packages(["react", "react-dom"])] },
  },
  {
    name: "browser-code-imports-no-node-or-server-code",
    from: { path: [folders(IN_BROWSERS), PORTABLE_BASE] },
    to: {
      pathNot: [
        folders(IN_BROWSERS),
        PORTABLE_BASE,
        packages(["socket\\.io-client", "socket\\.io-msgpack-parser", "react", "react-dom"]),
      ],
    },
  },
  {
    name: "backend-needs-only-web-apis",
    from: { path: folders(["backend"]) },
    to: {
      pathNot: [folders(["backend", "protocol"]), PORTABLE_BASE, packages(["jose", "standardwebhooks"])],
    },
  },
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: "error" })),
  options: {
    // dependency-cruiser cannot load TypeScript 7. swc also sees imports of types.
    parser: "swc",
    doNotFollow: { path: "node_modules" },
    preserveSymlinks: true,
    enhancedResolveOptions: {
      exportsFields: ["exports"],
      conditionNames: ["import", "require", "node", "default"],
    },
  },
};
