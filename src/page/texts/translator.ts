import { acceptedKinds, type ImportProgress } from "../../client/index.ts";
import { ARABIC } from "./arabic.ts";
import { ENGLISH, type TextName, type Texts } from "./english.ts";
import { displayName, Figures } from "./figures.ts";
import { FRENCH } from "./french.ts";
import { GERMAN } from "./german.ts";
import { SPANISH } from "./spanish.ts";

/** A text's name and the values for its placeholders. `size` and `sent` are bytes; `count` picks the plural form. */
export interface Phrase {
  text: TextName;
  [placeholder: string]: string | number;
}

const LANGUAGES = new Map(Object.entries({ en: ENGLISH, ar: ARABIC, de: GERMAN, es: SPANISH, fr: FRENCH }));
const RIGHT_TO_LEFT = ["Arab", "Hebr", "Thaa", "Syrc", "Nkoo", "Adlm"];

/** Seconds. An estimate beyond this comes from the first few bytes, or from a stall. */
const LONGEST_ESTIMATE = 48 * 3600;

const made = new Map<string, Translator>();

/** Puts phrases and figures into one language. A language that has no texts gets English. */
export class Translator {
  readonly locale: string;
  readonly rightToLeft: boolean;
  readonly figures: Figures;
  readonly #texts: Texts;
  readonly #plurals: Intl.PluralRules;

  /** The same object for the same language and texts. */
  static of({ lang, texts }: { lang?: string; texts?: Partial<Texts> }): Translator {
    const key = JSON.stringify([lang, texts]);
    if (!made.has(key)) made.set(key, new Translator(lang, texts));
    return made.get(key) as Translator;
  }

  /** `lang` is a language tag such as `de-CH`. `replacements` win over the language's own texts. */
  constructor(lang?: string, replacements: Partial<Texts> = {}) {
    const wanted = parseLocale(lang);
    const texts = LANGUAGES.get(wanted.language);
    const locale = texts || Object.keys(replacements).length > 0 ? wanted : parseLocale();
    this.locale = locale.toString();
    this.rightToLeft = RIGHT_TO_LEFT.includes(locale.maximize().script ?? "");
    this.figures = new Figures(this.locale);
    this.#texts = { ...(texts ?? ENGLISH), ...replacements };
    this.#plurals = new Intl.PluralRules(this.locale);
  }

  say(phrase: TextName | Phrase): string {
    const values: Phrase = typeof phrase === "string" ? { text: phrase } : phrase;
    const text = this.#texts[values.text] ?? ENGLISH[values.text] ?? "";
    const form =
      typeof text === "string" ? text : (text[this.#plurals.select(Number(values.count))] ?? text.other);
    return form.replace(/\{(\w+)\}/g, (placeholder, name: string) => {
      const value = values[name] ?? placeholder;
      if (typeof value === "string")
        return this.isolate(name === "name" ? displayName(value) : value, "auto");
      return name === "size" || name === "sent" ? this.figures.bytes(value) : this.figures.number(value);
    });
  }

  /** Keeps text of another direction from being reordered with the right-to-left text around it. */
  isolate(text: string, direction: "auto" | "ltr"): string {
    return this.rightToLeft ? `${direction === "ltr" ? "\u2066" : "\u2068"}${text}\u2069` : text;
  }

  /** The bytes, the rate and the time left, as far as they are known. */
  progress({ received, size, rate, timeLeft }: ImportProgress): string[] {
    const { figures } = this;
    const amount =
      size === null ? figures.bytes(received) : this.say({ text: "progress", sent: received, size });
    return [
      ...(received > 0 ? [amount] : size === null ? [] : [figures.bytes(size)]),
      ...(rate > 0 ? [figures.bytes(rate, { per: "second" })] : []),
      ...(timeLeft && timeLeft < LONGEST_ESTIMATE
        ? [this.say({ text: "timeLeft", time: figures.duration(timeLeft) })]
        : []),
    ];
  }

  summary(counts: { total: number; completed: number; failed: number; cancelled?: number }): string {
    const { total, completed, failed, cancelled } = counts;
    let summary = this.say({ text: "summary", done: completed, count: total });
    if (failed) summary = this.say({ text: "summaryFailed", summary, count: failed });
    return cancelled ? this.say({ text: "summaryCancelled", summary, count: cancelled }) : summary;
  }

  /** Names the media types and extensions of an `accept` list, such as "pictures, PDF". */
  kinds(accept: string): string {
    const words = acceptedKinds(accept).map((kind) => {
      const family = `kind.${kind.slice(0, -2)}`;
      if (kind.endsWith("/*")) return family in ENGLISH ? this.say(family as TextName) : kind;
      return kind.split(/[./]/).at(-1)?.toUpperCase();
    });
    return this.say({ text: "kinds", kinds: [...new Set(words)].join(", ") });
  }
}

function parseLocale(lang?: string): Intl.Locale {
  try {
    return new Intl.Locale(lang?.replaceAll("_", "-") || "en");
  } catch {
    return new Intl.Locale("en");
  }
}
