import type { UploadField } from "../field/upload-field.ts";
import { reflect } from "./attributes.ts";

/** A server that renders an app imports this too, and has no HTMLElement. */
const Base: typeof HTMLElement = globalThis.HTMLElement ?? Object;

/** A form that is answered with a download, or whose sending the user stops, may never say that it is done. */
const LONGEST_SENDING = 30_000;

/** The properties that mirror an attribute, each with its value while that is absent. */
export const REFLECTED = { name: "", scope: "", accept: "", required: false, disabled: false, locked: false };

/** What a form is told of a field. */
export interface FormState {
  ids: readonly string[];
  /** Why the form may not be submitted now, if it may not. */
  obstacle?: { flag: "valueMissing" | "customError"; message: string };
  /** Where the browser shows that message. */
  anchor: HTMLElement;
}

/** The part of the uploader that makes it a form control, with the members that the browser's own controls have. */
export class FormControl extends Base {
  static readonly formAssociated = true;
  declare name: string;
  declare required: boolean;
  declare disabled: boolean;
  readonly #internals = this.attachInternals();
  #value: readonly string[] = [];
  #sending?: ReturnType<typeof setTimeout>;
  #sentAt = -Infinity;

  static {
    for (const [name, absent] of Object.entries(REFLECTED)) {
      Object.defineProperty(FormControl.prototype, name, {
        configurable: true,
        get(this: HTMLElement) {
          return absent === false ? this.hasAttribute(name) : (this.getAttribute(name) ?? "");
        },
        set(this: HTMLElement, value?: string) {
          reflect(this, name, absent === false ? !!value : value);
        },
      });
    }
  }

  /** The ids of the completed uploads. A form sends each under the field's `name`. */
  get value(): readonly string[] {
    return this.#value;
  }

  get form(): HTMLFormElement | null {
    return this.#internals.form;
  }

  /** React sets a prop as a property wherever the element has one. */
  set form(id: HTMLFormElement | string | null | undefined) {
    reflect(this, "form", typeof id === "string" ? id : id?.id);
  }

  get validity(): ValidityState {
    return this.#internals.validity;
  }

  get validationMessage(): string {
    return this.#internals.validationMessage;
  }

  get willValidate(): boolean {
    return this.#internals.willValidate;
  }

  checkValidity(): boolean {
    return this.#internals.checkValidity();
  }

  reportValidity(): boolean {
    return this.#internals.reportValidity();
  }

  /** @internal */
  protected tellForm({ ids, obstacle, anchor }: FormState): void {
    this.#internals.setValidity(obstacle ? { [obstacle.flag]: true } : {}, obstacle?.message, anchor);
    if (ids === this.#value) return;
    const { name } = this;
    const entries = new FormData();
    if (name) for (const id of ids) entries.append(name, id);
    this.#value = ids;
    this.#internals.setFormValue(entries, null);
  }

  /** @internal Whether the browser, htmx or Turbo is sending the form. */
  protected get isSending(): boolean {
    return this.#sending !== undefined;
  }

  /** @internal Whether a reset now is the app's answer to the form's being sent. */
  protected get wasJustSent(): boolean {
    return performance.now() - this.#sentAt < LONGEST_SENDING;
  }

  /** @internal Holds the form back while the field is busy or locked, and follows its sending. */
  protected guardForm(field: UploadField, signal: AbortSignal): void {
    const setSending = (sending: boolean): void => {
      clearTimeout(this.#sending);
      this.#sending = sending && this.name ? setTimeout(setSending, LONGEST_SENDING, false) : undefined;
      field.update();
    };
    const passes = (event: Event, button?: Element | null): boolean => {
      // A button such as "Back" or "Discard" opts out by itself.
      if (!this.willValidate || button?.hasAttribute("formnovalidate")) return false;
      if (this.validity.customError || field.state.locked) {
        event.preventDefault();
        event.stopImmediatePropagation();
        this.reportValidity();
        return false;
      }
      if (this.name) field.markSubmitted();
      this.#sentAt = performance.now();
      return true;
    };
    const on = <Kind extends Event>(
      names: string,
      listener: (event: Kind, target: HTMLButtonElement) => unknown,
    ): void => {
      const call = (event: Event): void => {
        const target = event.target as HTMLButtonElement;
        const source = target.matches("button, [type=submit], [type=reset]") ? target.form : target;
        if (source && source === this.form) listener(event as Kind, target);
      };
      for (const name of names.split(" "))
        this.getRootNode().addEventListener(name, call, { capture: true, signal });
    };
    on<SubmitEvent>("submit", (event) => {
      const leavesPage = !this.form?.matches("[target], [method=dialog]");
      if (passes(event, event.submitter) && leavesPage)
        setTimeout(() => event.defaultPrevented || setSending(true));
    });
    // htmx posts a form from a button with no submit event. Its versions 2 and 4 name their own events differently.
    on<CustomEvent>("htmx:beforeRequest htmx:before:request", (event, target) => {
      const method = event.detail.requestConfig?.verb ?? event.detail.ctx.request.method;
      if (!/get/i.test(method) && passes(event, target)) setSending(true);
    });
    on("turbo:submit-start", () => setSending(true));
    const ends = "htmx:afterRequest htmx:finally:request turbo:submit-end";
    // htmx may swap the form out before its last event.
    on<CustomEvent>(`htmx:beforeOnLoad htmx:after:request ${ends}`, ({ detail }) => {
      const status = detail.xhr?.status || detail.ctx?.response?.status || detail.fetchResponse?.statusCode;
      if (this.isSending && !(status < 400)) field.markUnsaved();
    });
    on(ends, () => setSending(false));
    on("click", (_event, { type }) => {
      if (type === "reset") this.#sentAt = -Infinity;
    });
    addEventListener("pageshow", () => setSending(false), { signal });
    (window as { navigation?: EventTarget }).navigation?.addEventListener(
      "navigateerror",
      () => setSending(false),
      { signal },
    );
  }
}
