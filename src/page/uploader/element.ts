import { type Meta, PartwayError, type TokenSource } from "../../client/index.ts";
import type { FieldEvents, FieldOptions, Handlers } from "../field/options.ts";
import { UploadField } from "../field/upload-field.ts";
import type { Texts } from "../texts/english.ts";
import { Translator } from "../texts/translator.ts";
import { languageOf, optionsFromAttributes, parseMeta, reflect } from "./attributes.ts";
import { setText, tag } from "./dom.ts";
import { FileInputs } from "./file-inputs.ts";
import { FormControl, type FormState, REFLECTED } from "./form-control.ts";
import { UploadList } from "./list.ts";
import { STYLES } from "./styles.ts";

/** The `detail` of each event that the element sends. */
export type UploaderEvents = { [Name in keyof FieldEvents as `partway-${Name}`]: FieldEvents[Name] };
type CustomEvents = { [Name in keyof UploaderEvents]: CustomEvent<UploaderEvents[Name]> };

declare global {
  interface GlobalEventHandlersEventMap extends CustomEvents {}
  interface HTMLElementTagNameMap {
    "partway-uploader": PartwayUploader;
  }
}

const OBSERVED =
  "token url token-url user path namespace parser name scope accept max-files max-file-size required imports lang locked";
const SETTABLE = ["token", "uploadToken", "meta", "texts", ...Object.keys(REFLECTED)];

/**
 * The `<partway-uploader>` element: a drop zone and a list of uploads that resume after a refresh. With a
 * `name` it is a form field. See docs/page.md.
 */
export class PartwayUploader extends FormControl {
  static readonly observedAttributes = OBSERVED.split(" ");

  declare scope: string;
  declare accept: string;
  declare locked: boolean;

  readonly #field = new UploadField(() => this.#options(), { isControl: () => this.name !== "" });
  readonly #handlers: Handlers = {
    onAdded: this.#sender("partway-added"),
    onProgress: this.#sender("partway-progress"),
    onCompleted: this.#sender("partway-completed"),
    onFailed: this.#sender("partway-failed"),
    onRemoved: this.#sender("partway-removed"),
    onChange: () => this.dispatchEvent(new Event("change", { bubbles: true })),
  };
  /** A disabled fieldset disables every control inside. */
  readonly #frame = tag("fieldset", { role: "none" });
  readonly #problem = tag("p", { class: "problem", role: "alert" });
  readonly #notice = tag("p", { class: "notice", "aria-live": "polite" });
  #view?: { translator: Translator; inputs: FileInputs; list: UploadList };
  #token?: TokenSource;
  #uploadToken?: FieldOptions["uploadToken"];
  #meta?: Meta;
  #texts?: Partial<Texts>;
  /** Ends the listeners on the page around the element. */
  #placement?: AbortController;

  constructor() {
    super();
    // Unlike a style element, a constructed sheet needs nothing from the app's CSP.
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLES);
    const root = this.attachShadow({ mode: "open" });
    root.adoptedStyleSheets = [sheet];
    root.append(this.#frame);
    // A property that was set before the element was defined hides its accessor.
    for (const name of SETTABLE.filter((each) => Object.hasOwn(this, each))) {
      const value: unknown = Reflect.get(this, name);
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
  }

  /** A token, or a function that fetches a fresh one. */
  get token(): TokenSource | undefined {
    return this.#token;
  }

  set token(token: TokenSource | undefined) {
    this.#token = token || undefined;
    this.#field.update();
  }

  /** Fetches a token for one file alone. */
  get uploadToken(): FieldOptions["uploadToken"] {
    return this.#uploadToken;
  }

  set uploadToken(uploadToken: FieldOptions["uploadToken"]) {
    this.#uploadToken = uploadToken;
    this.#field.update();
  }

  /** Goes with each file that is added from now on. Default: the `meta` attribute, which is JSON text. */
  get meta(): Meta | undefined {
    return this.#meta ?? parseMeta(this.getAttribute("meta"));
  }

  set meta(meta: Meta | string | undefined) {
    this.#meta = typeof meta === "string" ? parseMeta(meta) : meta;
  }

  /** Replacements for the texts of the element's language. */
  get texts(): Partial<Texts> | undefined {
    return this.#texts;
  }

  set texts(texts: Partial<Texts> | undefined) {
    this.#texts = texts;
    this.#draw();
  }

  /** Whether a file has yet to end, or to come back after a refresh. */
  get busy(): boolean {
    return this.#field.state.busy;
  }

  /** Uploads files as if the user had chosen them. */
  add(files: Iterable<File>): void {
    if (!this.isConnected)
      throw new PartwayError("invalid_request", "Put the uploader in the page before adding files.");
    this.#field.add(files);
  }

  /** Saves the value with the field locked, and empties the list if that succeeds. False if it is busy or locked. */
  submit(save: (ids: readonly string[]) => unknown): Promise<boolean> {
    return this.#field.submit(save);
  }

  /** Cancels what is unfinished and empties the list. Completed files stay at the gateway. */
  clear(): void {
    this.#field.clear();
  }

  override focus(options?: FocusOptions): void {
    this.#view?.inputs.chooseButton.focus(options);
  }

  /** @internal */
  attributeChangedCallback(name: string, _before: string | null, value: string | null): void {
    if (name === "token") this.token = value ?? undefined;
    else this.#field.update();
    this.#draw();
  }

  /** @internal */
  connectedCallback(): void {
    const before = this.#placement;
    this.#placement = new AbortController();
    const { signal } = this.#placement;
    const unsubscribe = this.#field.subscribe(() => this.#update());
    signal.addEventListener("abort", unsubscribe);
    before?.abort();
    this.guardForm(this.#field, signal);
    FileInputs.listen(this, () => this.#view?.inputs, signal);
    this.#draw();
  }

  /** @internal */
  disconnectedCallback(): void {
    // An element that is only being moved keeps its uploads.
    queueMicrotask(() => {
      if (this.isConnected) return;
      this.#placement?.abort();
      this.#placement = undefined;
    });
  }

  /** @internal */
  formResetCallback(): void {
    if (this.name && this.wasJustSent) this.#field.clearSubmitted();
    else if (this.name) this.clear();
  }

  /** @internal */
  formDisabledCallback(): void {
    this.#update();
  }

  #sender(name: keyof UploaderEvents): (detail: unknown) => void {
    return (detail) => this.dispatchEvent(new CustomEvent(name, { detail, bubbles: true, composed: true }));
  }

  #options(): FieldOptions {
    const options = {
      ...optionsFromAttributes(this),
      ...this.#handlers,
      token: this.#token,
      uploadToken: this.#uploadToken,
      locked: this.isSending || this.locked,
      lang: this.#view?.translator.locale,
      texts: this.#texts,
    };
    // A mistyped attribute throws, so it is read only by those who report that.
    return Object.defineProperty(options, "meta", { get: () => this.meta });
  }

  /** Brings the controls in line with the attributes, and builds them anew when their language changes. */
  #draw(): void {
    if (!this.#placement) return;
    const translator = Translator.of({ lang: languageOf(this), texts: this.#texts });
    if (this.#view?.translator !== translator) {
      const inputs = new FileInputs(this.#field, translator);
      const list = new UploadList({ field: this.#field, translator }, () => this.focus());
      this.#view?.list.close();
      this.#view = { translator, inputs, list };
      this.#frame.lang = translator.locale;
      reflect(this.#frame, "dir", translator.rightToLeft && "rtl");
      this.#frame.replaceChildren(inputs.element, this.#problem, this.#notice, list.element);
    }
    this.#update();
  }

  #update(): void {
    if (!this.#view) return;
    const { translator, inputs, list } = this.#view;
    const { ids, locked, notice, problem } = this.#field.state;
    let obstacle: FormState["obstacle"];
    // Without a name the element is no part of its form, and must not hold the form up.
    if (this.busy && (this.name || this.required))
      obstacle = { flag: "customError", message: translator.say("unfinished") };
    else if (this.required && ids.length === 0)
      obstacle = { flag: "valueMissing", message: translator.say("required") };
    this.#frame.disabled = locked || this.matches(":disabled");
    setText(this.#problem, problem?.message ?? "");
    setText(this.#notice, notice);
    // A token that cannot read could not follow an import.
    inputs.configure(
      optionsFromAttributes(this),
      this.hasAttribute("imports") && this.#field.session?.grant.read !== false,
    );
    list.update();
    this.tellForm({ ids, obstacle, anchor: inputs.chooseButton });
  }
}

/** Defines the element, once. A server has no registry of elements, so nothing happens there. */
export function defineUploader(): void {
  if (globalThis.customElements && !customElements.get("partway-uploader")) {
    customElements.define("partway-uploader", PartwayUploader);
  }
}
