const ICONS = {
  upload: "M12 15V4M7.5 8.5 12 4l4.5 4.5M4 15v3a2 2 0 0 0 2 2h12a2 2 0 0 0 2-2v-3",
  download: "M12 4v11M7.5 10.5 12 15l4.5-4.5M5 20h14",
  pause: "M9 6v12M15 6v12",
  resume: "M8 5.5v13l10.5-6.5z",
  retry: "M5 12a7 7 0 1 0 2.5-5.4L5 9M5 4.5V9h4.5",
  close: "M6.5 6.5l11 11M17.5 6.5l-11 11",
  file: "M14 3H7a2 2 0 0 0-2 2v14a2 2 0 0 0 2 2h10a2 2 0 0 0 2-2V8zM14 3v5h5",
  image: "M6 4h12a2 2 0 0 1 2 2v12a2 2 0 0 1-2 2H6a2 2 0 0 1-2-2V6a2 2 0 0 1 2-2zM4 17l5-5 8 8M15 9h.01",
  video: "M5 6h9a2 2 0 0 1 2 2v8a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V8a2 2 0 0 1 2-2zM16 10.5 21 8v8l-5-2.5",
  audio:
    "M9 17V6l10-2v11M9 17a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0zM19 15a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0z",
};

export type IconName = keyof typeof ICONS;

/** Strings become text nodes. Nothing in the uploader is ever parsed as HTML. */
export function tag<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  attributes: Record<string, string> = {},
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Name] {
  const element = withAttributes(document.createElement(name), attributes);
  element.append(...children);
  return element;
}

export function icon(name: IconName): SVGElement {
  const svg = (shape: string): SVGElement => document.createElementNS("http://www.w3.org/2000/svg", shape);
  const picture = withAttributes(svg("svg"), { viewBox: "0 0 24 24", "aria-hidden": "true" });
  picture.append(withAttributes(svg("path"), { d: ICONS[name] }));
  return picture;
}

export function button(
  className: string,
  text: string,
  onClick: (event: MouseEvent) => void,
): HTMLButtonElement {
  const element = tag("button", { type: "button", class: className, part: "button" }, text);
  element.addEventListener("click", onClick);
  return element;
}

/** Leaves unchanged text alone, so that a selection in it survives. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

function withAttributes<Target extends Element>(element: Target, attributes: Record<string, string>): Target {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
