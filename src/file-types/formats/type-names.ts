/** Names for one format that browsers, systems and people use. The usual name comes first in each row. */
const SYNONYMS = [
  "image/jpeg image/jpg image/pjpeg",
  "image/png image/x-png",
  "image/apng image/vnd.mozilla.apng",
  "image/bmp image/x-bmp image/x-ms-bmp",
  "image/tiff image/tif image/x-tiff",
  "image/x-icon image/vnd.microsoft.icon image/ico",
  "image/vnd.adobe.photoshop image/x-photoshop application/x-photoshop",
  "image/x-adobe-dng image/dng",
  "audio/mpeg audio/mp3 audio/x-mp3 audio/mpeg3 audio/x-mpeg",
  "audio/mp4 audio/x-m4a audio/m4a audio/x-m4b",
  "audio/aac audio/x-aac audio/aacp audio/vnd.dlna.adts",
  "audio/wav audio/x-wav audio/wave audio/vnd.wave",
  "audio/flac audio/x-flac",
  "audio/aiff audio/x-aiff",
  "audio/midi audio/x-midi audio/mid",
  "audio/ogg audio/x-ogg audio/opus audio/vorbis",
  "audio/matroska audio/x-matroska",
  "audio/x-ms-asf audio/x-ms-wma",
  "audio/vnd.dolby.dd-raw audio/ac3",
  "video/matroska video/x-matroska",
  "video/vnd.avi video/x-msvideo video/avi video/msvideo",
  "video/x-ms-asf video/x-ms-wmv",
  "video/mpeg video/mp1s video/mp2p",
  "video/mp2t video/vnd.dlna.mpeg-tts",
  "application/pdf application/x-pdf",
  "application/rtf text/rtf application/x-rtf",
  "application/xml text/xml",
  "application/zip application/x-zip-compressed application/x-zip",
  "application/gzip application/x-gzip",
  "application/x-rar-compressed application/vnd.rar application/x-rar",
  "application/x-cfb application/x-ole-storage",
  "application/x-msdownload application/vnd.microsoft.portable-executable application/x-msdos-program",
  "application/x-sqlite3 application/vnd.sqlite3",
  "application/x-deb application/vnd.debian.binary-package",
  "application/vnd.visio application/vnd.ms-visio.drawing",
  "font/ttf application/x-font-ttf",
  "font/otf application/x-font-otf",
  "font/woff application/font-woff",
  "text/csv application/csv text/x-csv text/comma-separated-values",
  "text/vcard text/x-vcard",
].map((row) => row.split(" "));

/** For each format, the related formats whose readers open it too. */
const OPENS_AS = new Map(
  Object.entries({
    "image/apng": ["image/png"],
    "image/heic": ["image/heif"],
    "image/heif": ["image/heic"],
    "image/heic-sequence": ["image/heif-sequence", "image/heic", "image/heif"],
    "image/heif-sequence": ["image/heif"],
    "audio/3gpp": ["audio/mp4"],
    "audio/3gpp2": ["audio/3gpp", "audio/mp4"],
    "audio/amr-wb": ["audio/amr"],
    "audio/ogg": ["application/ogg"],
    "audio/webm": ["audio/matroska"],
    // A browser's recording calls itself Matroska inside if its codec is not one of WebM's.
    "audio/matroska": ["audio/webm"],
    "video/matroska": ["video/webm"],
    "video/webm": ["video/matroska"],
    // Phones and editors write either brand under either extension.
    "video/mp4": ["video/quicktime", "video/x-m4v"],
    "video/quicktime": ["video/mp4"],
    "video/x-m4v": ["video/mp4"],
    "video/3gpp": ["video/mp4"],
    "video/3gpp2": ["video/3gpp", "video/mp4"],
    "video/ogg": ["application/ogg"],
    "application/eps": ["application/postscript"],
  }),
);

/** A media type in lower case and without its parameters. */
export function essence(type: string): string {
  return type.replace(/;.*/, "").trim().toLowerCase();
}

/** The one name that stands for all of a type's synonyms. */
export function usualName(type: string): string {
  return synonymsOf(essence(type))[0] ?? type;
}

/** Every name by which a grant can allow a type in full, the closest first. */
export function grantNamesOf(type: string): string[] {
  const usual = usualName(type);
  return [usual, ...(OPENS_AS.get(usual) ?? [])].flatMap(synonymsOf);
}

function synonymsOf(name: string): string[] {
  return SYNONYMS.find((row) => row.includes(name)) ?? [name];
}
