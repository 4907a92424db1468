import msgpackParser from "socket.io-msgpack-parser";
import { type Meta, PartwayError } from "../../client/index.ts";
import type { FieldOptions } from "../field/options.ts";

export function optionsFromAttributes(element: HTMLElement): FieldOptions {
  const attribute = (name: string): string | undefined => element.getAttribute(name) || undefined;
  const maxFiles = attribute("max-files");
  return {
    url: attribute("url") ?? gatewayOfScript(),
    tokenUrl: attribute("token-url"),
    user: attribute("user"),
    path: attribute("path"),
    namespace: attribute("namespace"),
    parser: attribute("parser") === "msgpack" ? msgpackParser : undefined,
    name: attribute("name"),
    scope: attribute("scope"),
    accept: attribute("accept"),
    maxFiles: maxFiles === undefined ? undefined : Number(maxFiles),
    maxFileSize: attribute("max-file-size"),
    keepFiles: element.hasAttribute("keep-files"),
  };
}

export function parseMeta(text: string | null): Meta | undefined {
  try {
    return text ? JSON.parse(text) : undefined;
  } catch (cause) {
    throw new PartwayError("invalid_request", `The meta attribute must be JSON. Got: ${text}`, { cause });
  }
}

/** Sets an attribute as its property was set. Frameworks take a property away by setting it to undefined. */
export function reflect(
  element: HTMLElement,
  name: string,
  value: string | boolean | null | undefined,
): void {
  if (value === undefined || value === null || value === false) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : value);
}

/** The `lang` of the element or its nearest ancestor, also across shadow roots. */
export function languageOf(element: Element): string | undefined {
  const root = element.getRootNode();
  const own = element.closest("[lang]")?.getAttribute("lang");
  return own ?? (root instanceof ShadowRoot ? languageOf(root.host) : undefined);
}

/** The gateway that served this script, if one did. */
function gatewayOfScript(): string | undefined {
  return /^(.*\/)partway\/uploader\.js(\?|$)/.exec(import.meta.url)?.[1];
}
