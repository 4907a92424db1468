import type { FieldFile } from "../field/entry.ts";
import { describeFile } from "../field/file-info.ts";
import type { UploadField } from "../field/upload-field.ts";
import type { Translator } from "../texts/translator.ts";
import { setText, tag } from "./dom.ts";

/** Long enough to fold a burst of changes into one announcement. */
const ANNOUNCE_DELAY = 250;
const MOST_ANNOUNCED = 3;

/** Tells screen readers of the files whose state has changed or, if those are many, reads the summary. */
export class Announcer {
  readonly element = tag("div", { class: "unseen", role: "status" });
  readonly #field: UploadField;
  readonly #translator: Translator;
  readonly #announced = new WeakMap<FieldFile, string>();
  #timer?: ReturnType<typeof setTimeout>;

  constructor(field: UploadField, translator: Translator) {
    this.#field = field;
    this.#translator = translator;
  }

  announceSoon(): void {
    this.#timer ??= setTimeout(() => this.#announce(), ANNOUNCE_DELAY);
  }

  #announce(): void {
    this.#timer = undefined;
    const changed = this.#field.state.files.filter((file) => {
      const before = this.#announced.get(file);
      const now = `${file.info.state} ${file.info.note?.text}`;
      this.#announced.set(file, now);
      return now !== before;
    });
    const sentence = ({ info }: FieldFile): string => {
      const { label, status, message } = describeFile(info, this.#translator);
      return `${label}: ${status}. ${message}`;
    };
    if (changed.length > MOST_ANNOUNCED)
      setText(this.element, this.#translator.summary(this.#field.state.summary));
    else if (changed.length > 0) setText(this.element, changed.map(sentence).join(" "));
  }
}
