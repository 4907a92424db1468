export { until } from "../../infra/until.ts";
