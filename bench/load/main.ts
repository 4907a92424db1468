// `npm run load [-- --only crowd]`: see CONTRIBUTING.md.
import { parseArgs } from "node:util";
import { runChecks } from "../support/checks.ts";
import { admission } from "./admission.ts";
import { crowd } from "./crowd.ts";
import { lanes } from "./lanes.ts";
import { rest } from "./rest.ts";
import { stall } from "./stall.ts";

const { only } = parseArgs({ options: { only: { type: "string" } } }).values;
await runChecks({ crowd, lanes, admission, stall, rest }, only);
