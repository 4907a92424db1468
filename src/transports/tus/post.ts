import { checkEnd, type Session, type UploadRequest, unique } from "../../uploads/index.ts";
import type { UploadStarter } from "../admission.ts";
import { hasBytes } from "../resumable/body.ts";
import { baseUrl, type Call, malformed } from "../resumable/call.ts";
import { BODY_TYPE, bodyLength, describeByMetadata, headerText, mediaType } from "../resumable/headers.ts";
import { offsetAfterTrouble } from "../resumable/offsets.ts";
import { finishOrPark, receiveBody } from "../resumable/receive.ts";
import { notesForEcho } from "./head.ts";
import { declaredSize, parseChecksum, parseFinalConcat, setOffsetHeaders, wrongBodyType } from "./headers.ts";

type FileDetails = Pick<UploadRequest, "name" | "type" | "meta" | "notes">;

/** Handles a tus POST: creates an upload that is empty, has its first bytes, or joins partial uploads. */
export async function post(call: Call): Promise<number> {
  const { request, reply, admission, caller } = call;
  const starter = admission.admit(caller, request);
  const base = baseUrl(call);
  const setLocation = ({ id }: Session): void => void reply.header("location", `${base}/${id}`);
  const concat = headerText(request.headers, "Upload-Concat");
  const description: FileDetails = {
    ...describeByMetadata(request.headers),
    notes: (meta) => notesForEcho(headerText(request.headers, "Upload-Metadata") ?? "", concat, meta),
  };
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
  call: Call,
  starter: UploadStarter,
  description: FileDetails & { partial: boolean },
  setLocation: (session: Session) => void,
): Promise<Session> {
  const { request } = call;
  const { headers } = request;
  const size = declaredSize(headers);
  const length = bodyLength(headers);
  const withBody = mediaType(headers) === BODY_TYPE && length !== 0;
  // Creation With Upload: a body needs the same Content-Type as in a PATCH.
  if (!withBody && (await hasBytes(request))) throw wrongBodyType();
  const wanted = { ...description, key: unique(), size };
  // Creation: an upload of length 0 is complete at once, so it needs a writer even without a body.
  if (!withBody && size !== 0) return starter.create(wanted);

  const checksum = withBody ? parseChecksum(headers) : undefined;
  const { policy } = call.uploads;
  // Creation: more than Tus-Max-Size gets 413. The body must also end within Upload-Length.
  checkEnd(length ?? 0, { size, limits: policy, partSize: policy.partSize });
  const { session, writer } = await starter.open(wanted, { tentative: checksum !== undefined });
  if (!writer) return session;
  if (!withBody) return finishOrPark(writer);
  setLocation(session);
  return receiveBody(call, writer, { checksum }).catch((error) => offsetAfterTrouble(error, writer));
}

async function concatenate(
  { request }: Call,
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
