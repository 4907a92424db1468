import { acceptedKinds } from "../../client/index.ts";
import { maxBytes } from "../field/limits.ts";
import type { FieldOptions } from "../field/options.ts";
import type { UploadField } from "../field/upload-field.ts";
import type { Translator } from "../texts/translator.ts";
import { button, icon, setText, tag } from "./dom.ts";
import { joinFacts } from "./meter.ts";

/**
 * The controls through which a user adds files: the dialogs, dropping, pasting, and the fields for a name and
 * a URL.
 */
export class FileInputs {
  readonly element: HTMLElement;
  readonly chooseButton = button("primary", "", () => this.#field.choose("files", () => take(this.#name)));
  readonly #field: UploadField;
  readonly #translator: Translator;
  readonly #zone: HTMLElement;
  readonly #folderButton = button("", "", () => this.#field.choose("folder", () => take(this.#name)));
  readonly #invitation = tag("span", { class: "mouse" });
  readonly #touchInvitation = tag("span", { class: "touch" });
  readonly #hint = tag("span", { class: "hint", part: "hint" });
  /** Test tools and extensions give a page its files through these. */
  readonly #inputs = {
    files: tag("input", { type: "file", multiple: "", hidden: "" }),
    folder: tag("input", { type: "file", webkitdirectory: "", hidden: "" }),
  };
  readonly #name = textInput("name", { maxlength: "1024" });
  readonly #url = textInput("url", {
    type: "url",
    dir: "ltr",
    placeholder: "https://",
    required: "",
    pattern: "[Hh][Tt][Tt][Pp][Ss]?://.+",
  });
  readonly #namer: HTMLElement;
  readonly #importer: HTMLFormElement;
  readonly #fields: HTMLElement;

  constructor(field: UploadField, translator: Translator) {
    this.#field = field;
    this.#translator = translator;
    this.#name.placeholder = translator.say("ownName");
    this.#folderButton.textContent = translator.say("chooseFolder");
    this.#zone = tag(
      "div",
      { class: "zone", part: "dropzone" },
      tag("span", { class: "emblem" }, icon("upload")),
      tag("p", { class: "invitation" }, tag("slot", {}, this.#invitation, this.#touchInvitation), this.#hint),
      tag("div", { class: "buttons" }, this.chooseButton, this.#folderButton),
      ...Object.values(this.#inputs),
    );
    this.#importer = tag(
      "form",
      {},
      tag("label", { for: "url" }, translator.say("importFrom")),
      tag("div", { class: "joined" }, this.#url, tag("button", { part: "button" }, translator.say("import"))),
    );
    const optional = tag("span", {}, translator.say("optional"));
    this.#namer = tag(
      "div",
      {},
      tag("label", { for: "name" }, translator.say("storeAs"), " ", optional),
      this.#name,
    );
    this.#fields = tag("div", { class: "fields", part: "fields" }, this.#namer, this.#importer);
    this.element = tag("div", { class: "inputs" }, this.#zone, this.#fields);

    for (const input of Object.values(this.#inputs)) {
      input.addEventListener("change", () => {
        field.add(input.files ?? [], take(this.#name));
        // Without a reset, choosing the same file again fires no change event.
        input.value = "";
      });
    }
    this.#importer.addEventListener("submit", (event) => {
      event.preventDefault();
      const [url, name] = [take(this.#url), take(this.#name)];
      field.addUrl(url, name || undefined, (file) => {
        // An address that failed comes back, so that the user can correct it.
        const stop = file.subscribe(({ state }) => {
          if (state === "failed" && !this.#url.value)
            [this.#url.value, this.#name.value] = [url, this.#name.value || name];
          if (state === "failed" || state === "completed") queueMicrotask(() => stop());
        });
      });
    });
  }

  /** Gives `host`'s current controls what is dropped on it or pasted in it, or with `whole-page`, anywhere. */
  static listen(host: HTMLElement, current: () => FileInputs | undefined, signal: AbortSignal): void {
    const wants = (isInside: boolean): boolean =>
      (isInside || host.hasAttribute("whole-page")) && !host.matches(":disabled");
    const wanted = (event: DragEvent): boolean =>
      wants(event.composedPath().includes(host)) && !!event.dataTransfer?.types.includes("Files");
    const on = <Name extends keyof DocumentEventMap>(
      name: Name,
      listener: (event: DocumentEventMap[Name], inputs: FileInputs) => void,
    ): void => {
      const call = (event: DocumentEventMap[Name]): void => {
        const inputs = current();
        if (inputs) listener(event, inputs);
      };
      host.ownerDocument.addEventListener(name, call, { signal, capture: true });
    };
    on("dragover", (event, inputs) => inputs.#highlight(wanted(event)) && event.preventDefault());
    on("dragleave", (event, inputs) => event.relatedTarget ?? inputs.#highlight(false));
    on("drop", (event, inputs) => {
      inputs.#highlight(false);
      if (wanted(event)) inputs.#takeTransfer(event, event.dataTransfer);
    });
    on("paste", (event, inputs) => {
      if (wants(host.matches(":focus-within"))) inputs.#takeTransfer(event, event.clipboardData);
    });
  }

  configure(options: FieldOptions, offersImports: boolean): void {
    const translator = this.#translator;
    const isSingle = options.maxFiles === 1;
    const invitation = translator.say(isSingle ? "invitationOne" : "invitation");
    setText(this.#invitation, invitation);
    setText(
      this.#touchInvitation,
      translator.say(isSingle || options.accept ? "required" : "invitationTouch"),
    );
    setText(this.chooseButton, translator.say(isSingle ? "action.choose" : "chooseFiles"));
    setText(this.#hint, joinFacts(describeLimits(options, translator)));
    this.#inputs.files.multiple = !isSingle;
    this.#inputs.files.accept = options.accept ?? "";
    this.#folderButton.hidden = isSingle;
    this.#importer.hidden = !offersImports;
    this.#namer.hidden = !!options.name;
    this.#fields.hidden = !!options.name && !offersImports;
    this.element.classList.toggle("compact", !!options.name);
    // In a form, the button that stands out should be the one that submits.
    this.chooseButton.classList.toggle("primary", !options.name);
  }

  #highlight(on: boolean): boolean {
    return this.#zone.classList.toggle("over", on);
  }

  #takeTransfer(event: Event, transfer: DataTransfer | null): void {
    if (!transfer?.types.includes("Files")) return;
    event.preventDefault();
    if (!this.#field.state.locked) this.#field.add(transfer, take(this.#name));
  }
}

/** The limits, for the user to read before choosing. Only extensions are named, since media types are jargon. */
function describeLimits(options: FieldOptions, translator: Translator): string[] {
  const { maxFiles = 0 } = options;
  const kinds = acceptedKinds(options.accept);
  const limits =
    kinds.length > 0 && kinds.every((kind) => kind.startsWith("."))
      ? [translator.isolate(kinds.join(",\u2009"), "ltr")]
      : [];
  if (maxFiles > 1) limits.push(translator.say({ text: "maxFiles", count: maxFiles }));
  try {
    const bytes = maxBytes(options);
    const size = translator.figures.bytes(bytes, { steady: false });
    const text = maxFiles === 1 ? "maxFileSizeOne" : "maxFileSize";
    if (Number.isFinite(bytes)) limits.push(translator.say({ text, size }));
  } catch {
    // The field reports a mistyped limit.
  }
  return limits;
}

function textInput(id: string, attributes: Record<string, string>): HTMLInputElement {
  return tag("input", { id, part: "input", autocomplete: "off", spellcheck: "false", ...attributes });
}

/** Returns a field's text and clears the field, so that the text applies only once. */
function take(input: HTMLInputElement): string {
  const text = input.value.trim();
  input.value = "";
  return text;
}
