import { create as contentDisposition } from "content-disposition";
import { baseName, shortenName } from "../../uploads/index.ts";

/** What common file systems allow a name. */
const MAX_NAME_BYTES = 255;

const PICTURE = /^image\/(a?png|jpe?g|gif|webp|avif|bmp|tiff|hei[cf]|jxl|x-icon|vnd\.microsoft\.icon)$/;
const PLAYED_OR_PDF = /^((audio|video)\/[\w.-]+|application\/(ogg|pdf))$/;
/** Types that a browser would run, or would let a page of the same origin include as code. */
const ACTIVE = /html|script|[/+-]xml$|xsl|^text\/css$|wasm|flash|^(multipart|message)\/|unknown/;
/** The start of a path on the uploader's machine, which is no part of the file's name. */
const LOCAL_PATH = /^(\.{0,2}|[a-z]:)[/\\]/i;

export interface Offer {
  /** As its uploader declared it. */
  type: string;
  name: string;
  /** Has a browser save the file even if it could show it. */
  attachment: boolean;
}

interface Presentation {
  type: string;
  disposition: string;
  /** What the gateway adds when it sends the file itself. */
  headers: Record<string, string>;
}

/**
 * The headers that keep a browser from running a user's file as a page or a script of the gateway's origin. The
 * type and disposition are safe on their own, since a store that serves a redirect cannot send the rest.
 */
export function presentation({ type: declared, name, attachment }: Offer): Presentation {
  // Parameters are dropped, because a browser would take the last type in `image/png; a=b, text/html`.
  const essence = /^([\w.+-]+\/[\w.+-]+)\s*(;|$)/.exec(declared.toLowerCase())?.[1];
  const type = essence && !ACTIVE.test(essence) ? essence : "application/octet-stream";
  const needsViewer = !attachment && PLAYED_OR_PDF.test(type);
  const inline = needsViewer || (!attachment && PICTURE.test(type));
  return {
    type,
    disposition: dispositionOf(name, inline ? "inline" : "attachment"),
    headers: {
      "x-content-type-options": "nosniff",
      // A browser's own player and PDF viewer do not load in a sandbox.
      "content-security-policy": needsViewer ? "script-src 'none'" : "default-src 'none'; sandbox",
      "referrer-policy": "no-referrer",
    },
  };
}

/** A Content-Disposition with as much of the file's name as a header and a file system allow. */
function dispositionOf(name: string, type: "attachment" | "inline"): string {
  const own = LOCAL_PATH.test(name) ? baseName(name) : name;
  const printable =
    shortenName(own.replace(/[/\\\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, "_"), MAX_NAME_BYTES) || "file";
  // A fallback in ASCII, rather than Latin-1, means the same to every client and proxy.
  return contentDisposition(printable, { type, fallback: printable.replace(/[^ -~]/gu, "_") });
}
