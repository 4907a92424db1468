import type { Entry, FieldFile } from "../field/entry.ts";
import { type ActionName, describeFile, explain, type FileInfo } from "../field/file-info.ts";
import type { UploadField } from "../field/upload-field.ts";
import type { Translator } from "../texts/translator.ts";
import { type IconName, icon, setText, tag } from "./dom.ts";
import { downloadLink } from "./download.ts";
import { joinFacts, Meter } from "./meter.ts";

/** What the list and its rows need of their element. */
export interface ViewContext {
  field: UploadField;
  translator: Translator;
}

/** An action that has no icon shows its text. */
const ACTION_ICONS: Partial<Record<ActionName, IconName>> = {
  pause: "pause",
  resume: "resume",
  retry: "retry",
  cancel: "close",
  dismiss: "close",
};

/** `busy` is making progress; `held` continues by itself once an obstacle clears; `idle` waits. */
const TONES: Record<FileInfo["state"], "busy" | "held" | "idle" | "done" | "failed"> = {
  queued: "idle",
  connecting: "busy",
  checking: "busy",
  uploading: "busy",
  importing: "busy",
  finishing: "busy",
  waiting: "held",
  reconnecting: "held",
  offline: "held",
  paused: "idle",
  interrupted: "idle",
  cancelling: "idle",
  cancelled: "idle",
  completed: "done",
  failed: "failed",
};

/** Draws one file, for as long as the list shows it. */
export class Row {
  readonly element: HTMLElement;
  readonly close: () => void;
  readonly #context: ViewContext;
  readonly #file: Entry;
  readonly #tile = tag("div", { class: "tile", part: "thumbnail" });
  readonly #folder = tag("span", { class: "folder" });
  readonly #fileName = tag("span");
  readonly #name = tag("bdi", { class: "name", part: "name" }, this.#folder, this.#fileName);
  readonly #meter: Meter;
  readonly #status = tag("span", { class: "status", part: "status" });
  readonly #facts = tag("span", { class: "facts" });
  readonly #note = tag("p", { class: "note" });
  /** The buttons stay while their meaning changes, so that Pause keeps the focus as it becomes Resume. */
  readonly #buttons = [actionButton(), actionButton()] as const;
  readonly #actions = tag("div", { class: "actions" }, ...this.#buttons);
  #link?: HTMLElement;
  #shown?: FileInfo;

  constructor(file: FieldFile, context: ViewContext) {
    this.#context = context;
    this.#file = file as Entry;
    this.#meter = new Meter("bar", context.translator);
    const line = tag("p", { class: "line" }, this.#status, " ", this.#facts);
    const body = tag("div", { class: "body" }, this.#meter.element, line, this.#note);
    this.element = tag("li", { part: "file", tabindex: "-1" }, this.#tile, this.#name, body, this.#actions);
    this.close = file.subscribe((info) => this.#show(info));
  }

  #show(info: FileInfo): void {
    const { label, status, message, facts, percent } = describeFile(info, this.#context.translator);
    const before = this.#shown;
    const focused = this.element.querySelector<HTMLElement>(":focus");
    this.#shown = info;
    this.element.dataset.tone = TONES[info.state];
    this.#name.title = label;
    const folder = label.slice(0, label.slice(0, -1).lastIndexOf("/") + 1);
    setText(this.#folder, folder);
    setText(this.#fileName, label.slice(folder.length));
    setText(this.#status, status);
    setText(this.#note, message);
    setText(this.#facts, joinFacts(facts));
    this.#meter.show(!!info.progress && info.state !== "queued", label, percent);
    if (!before || info.type !== before.type || info.preview !== before.preview) this.#showPicture(info);
    this.#showActions(info, label);
    this.#showLink(info, label);
    if (focused?.hidden) this.element.focus();
  }

  /** A picture takes its place only once it is decoded, so that a damaged one leaves the icon. */
  #showPicture({ type = "", preview }: FileInfo): void {
    const kind = (["image", "video", "audio"] as const).find((each) => type.startsWith(`${each}/`));
    if (!this.#tile.querySelector("img")) this.#tile.replaceChildren(icon(kind ?? "file"));
    if (!preview) return;
    const image = tag("img", { alt: "", decoding: "async", src: preview });
    image.onload = () => preview === this.#shown?.preview && this.#tile.replaceChildren(image);
  }

  #showActions({ actions, state }: FileInfo, label: string): void {
    const { translator, field } = this.#context;
    const [other, ending] = this.#buttons;
    const offered = (...names: ActionName[]): ActionName | undefined => names.find((each) => actions[each]);
    const slots = [
      [other, offered("choose", "allow", "pause", "resume", "retry")],
      [ending, offered("cancel", "dismiss")],
    ] as const;
    for (const [button, action] of slots) {
      button.hidden = !action;
      if (!action) continue;
      const text = translator.say(
        state === "completed" && field.isControl() ? "action.remove" : `action.${action}`,
      );
      const face = ACTION_ICONS[action];
      // The second click of two would land on the next action, or on the row that has moved up.
      button.onclick = ({ detail }) => detail > 1 || actions[action]?.();
      button.ariaLabel = `${text} ${label}`;
      if (button.title === text) continue;
      button.title = text;
      button.className = face ? "round" : "small primary";
      button.replaceChildren(face ? icon(face) : text);
    }
  }

  #showLink({ id, state }: FileInfo, label: string): void {
    const { translator } = this.#context;
    const { session } = this.#file;
    if (state !== "completed") this.#link = void this.#link?.remove();
    if (this.#link || state !== "completed" || !id || session.grant.read === false) return;
    const { token, tokenUrl } = session.options();
    const title = translator.say("action.download");
    this.#link = downloadLink(
      session.client,
      !!(token || tokenUrl),
      id,
      { title, "aria-label": `${title} ${label}` },
      (error) => setText(this.#note, error ? translator.say(explain(error)) : ""),
    );
    this.#actions.prepend(this.#link);
  }
}

function actionButton(): HTMLButtonElement {
  return tag("button", { type: "button", part: "button" });
}
