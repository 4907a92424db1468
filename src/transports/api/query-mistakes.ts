import { PartwayError } from "../../protocol/errors.ts";

/**
 * For each query parameter, what people write in its place. The patterns match `name=value`, with the name
 * reduced to lower-case letters.
 */
const MISTAKES: Record<string, RegExp> = {
  state: /^(states?|stat|status|statuses)=./,
  owner: /^(owners?|ownerid)=/,
  limit: /^(limits?|limt|perpage|pagesize|maxresults)=\d+$/,
  cursor: /^(cursors?|curser|nextcursor|pagetoken)=.|^(offset|skip)=[1-9]\d*$|^page=([2-9]|[1-9]\d+)$/,
};

/**
 * Throws if an unknown query parameter was probably meant as one of the `known` ones, since ignoring it would
 * give a wrong list. Any other is ignored: programs add cache busters and parameters of their own.
 */
export function checkQueryNames(query: object, known: readonly string[]): void {
  for (const [name, value] of Object.entries(query)) {
    if (known.includes(name)) continue;
    // HTTP libraries write an object or a list as `owner[id]=7`.
    const pair = `${name.toLowerCase().replace(/\[.*|[^a-z]/gs, "")}=${value}`;
    const meant = known.find((each) => !(each in query) && MISTAKES[each]?.test(pair));
    if (!meant) continue;
    const message = `There is no query parameter ${JSON.stringify(name.slice(0, 40))}. Did you mean "${meant}"? This route takes ${known.join(", ")}.`;
    throw new PartwayError("invalid_request", message);
  }
}
