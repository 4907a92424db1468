import { isMediaType } from "../../file-types/judge.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Session, UploadRequest, Writer } from "../../uploads/index.ts";
import { checkEnd, unique } from "../../uploads/index.ts";
import type { UploadStarter } from "../admission.ts";
import { pathOf } from "../http/route-table.ts";
import { hasBytes } from "./body.ts";
import { hasAllBytes, setOffsetHeaders, type TusCall } from "./call.ts";
import { notesForEcho } from "./echo.ts";
import { malformed, wrongBodyType } from "./errors.ts";
import {
  declaredSize,
  hasBodyType,
  headerNumber,
  headerText,
  parseChecksum,
  parseFinalConcat,
  parseMetadata,
} from "./headers.ts";
import { finishOrPark, receiveBody } from "./receive.ts";

type FileDetails = Pick<UploadRequest, "name" | "type" | "meta" | "notes">;

/** Handles a tus POST: creates an upload that is empty, has its first bytes, or joins partial uploads. */
export async function post(call: TusCall): Promise<number> {
  const { request, reply, admission, caller } = call;
  const starter = admission.admit(caller, request);
  const base = baseUrl(call);
  const setLocation = ({ id }: Session): void => void reply.header("location", `${base}/${id}`);
  const concat = headerText(request.headers, "Upload-Concat");
  const description = describeFile(headerText(request.headers, "Upload-Metadata") ?? "", concat);
  const session =
    concat === undefined || concat === "partial"
      ? await create(call, starter, { ...description, partial: concat === "partial" }, setLocation)
      : await concatenate(call, starter, description, parseFinalConcat(concat));
  // Creation: 201 with the upload's URL. Creation With Upload: also the offset that the body reached.
  setLocation(session);
  setOffsetHeaders(reply, session);
  return 201;
}

async function create(
  { request, uploads, caller }: TusCall,
  starter: UploadStarter,
  description: FileDetails & { partial: boolean },
  setLocation: (session: Session) => void,
): Promise<Session> {
  const { headers } = request;
  const size = declaredSize(headers);
  const length = headerNumber(headers, "Content-Length");
  const withBody = hasBodyType(headers) && length !== 0;
  // Creation With Upload: a body needs the same Content-Type as in a PATCH.
  if (!withBody && (await hasBytes(request))) throw wrongBodyType();
  const wanted = { ...description, key: unique(), size };
  // Creation: an upload of length 0 is complete at once, so it needs a writer even without a body.
  if (!withBody && size !== 0) return starter.create(wanted);

  const checksum = withBody ? parseChecksum(headers) : undefined;
  const { policy } = uploads;
  // Creation: more than Tus-Max-Size gets 413. The body must also end within Upload-Length.
  checkEnd(length ?? 0, { size, limits: policy, partSize: policy.partSize });
  const { session, writer } = await starter.open(wanted, { tentative: checksum !== undefined });
  if (!writer) return session;
  if (!withBody) return finishOrPark(writer);
  setLocation(session);
  return receiveBody({ request, caller }, writer, { checksum }).catch((error) =>
    offsetAfterTrouble(error, writer),
  );
}

/**
 * What to report of a POST whose body met passing trouble. Any other error is thrown again. An error would make
 * the client create a second upload, whereas an offset lets it continue this one. A full offset would mean
 * success, so one byte less is reported: the client's next PATCH gets 409, and its HEAD then publishes the file.
 */
export function offsetAfterTrouble(error: unknown, { session }: Writer): Session {
  if (!(error instanceof PartwayError && error.retryable) || session.size === 0) throw error;
  return hasAllBytes(session) ? { ...session, offset: session.offset - 1 } : session;
}

async function concatenate(
  { request }: TusCall,
  starter: UploadStarter,
  description: FileDetails,
  ids: string[],
): Promise<Session> {
  const { headers } = request;
  // Concatenation: a final upload's length is the sum of its partials, and must not be sent.
  for (const name of ["Upload-Length", "Upload-Defer-Length"]) {
    if (headerText(headers, name) === undefined) continue;
    throw malformed(`A final upload takes no ${name}. Leave it out.`);
  }
  if (await hasBytes(request)) throw malformed("A final upload takes no body. Leave it out.");
  // The key is derived from the request, so a repeat after a lost response makes no second file.
  const key = JSON.stringify(["tus", ids, description.meta]);
  return starter.concatenate({ ...description, key }, ids);
}

/**
 * Reads a file's name and type from its metadata. tus clients send `filename` and `filetype`, and Uppy sends
 * `name` and `type`. The specification defines none of these keys.
 */
export function describeFile(metadata: string, concat: string | undefined): FileDetails {
  const meta = parseMetadata(metadata);
  return {
    name: meta.filename || meta.name || "file",
    type: [meta.filetype, meta.type].find((type) => type && isMediaType(type)),
    meta,
    notes: (storedMeta) => notesForEcho(metadata, concat, storedMeta),
  };
}

/** The URL that the client posted to, as it was before any proxy rewrote it. */
export function baseUrl({ request, reply, gate: { proxies } }: TusCall): string {
  const origin = proxies.publicOrigin(request);
  if (!origin) throw malformed("The Host header names no valid host, so the upload could have no URL.");
  const { pathname } = new URL(pathOf(reply.request.originalUrl).replace(/\/+/g, "/"), origin);
  return origin + proxies.strippedPrefix(request) + pathname.replace(/(?<!\/)\/+$/, "");
}
