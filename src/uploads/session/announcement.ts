import type { DeletedFile, EndState, Upload } from "../../protocol/upload.ts";

export type AnnouncedEvent = EndState | "processed" | "deleted";

/** An event about an upload, for the backend. It may be delivered more than once, always under the same id. */
export interface Announcement<Data = Upload, Type = `upload.${AnnouncedEvent}`> {
  /** Letters, digits and underscores only. */
  id: string;
  type: Type;
  timestamp: string;
  data: Data;
}

export function announcementOf(upload: Upload, what: AnnouncedEvent, at: number): Announcement {
  return announcing(upload, creationOf(upload), what, at);
}

/** The id of the event that asks a finish hook about an upload. */
export function finishingEventId(upload: Upload): string {
  return eventId(upload.id, creationOf(upload), "finishing");
}

/** Announces the deletion of a file that has no record, under the id that its record would have given. */
export function announcementOfDeletion(
  { id, key, store, size, type, generation }: DeletedFile & { generation: string },
  at: number,
): Announcement<DeletedFile> {
  return announcing(
    { id, key, ...(store !== undefined && { store }), size, type },
    generation,
    "deleted",
    at,
  );
}

function announcing<Data extends DeletedFile>(
  data: Data,
  createdAt: string,
  what: AnnouncedEvent,
  at: number,
): Announcement<Data> {
  return {
    id: eventId(data.id, createdAt, what),
    type: `upload.${what}`,
    timestamp: new Date(at).toISOString(),
    data,
  };
}

/** An upload's id can be used again after its record has gone, so the event's id includes the creation time. */
function eventId(id: string, createdAt: string, what: string): string {
  return `evt_${id}_${createdAt}_${what}`;
}

function creationOf({ createdAt }: Upload): string {
  return Date.parse(createdAt).toString(36);
}
