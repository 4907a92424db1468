import type { FieldFile } from "../field/entry.ts";
import type { FileInfo } from "../field/file-info.ts";
import { percentOf } from "../texts/figures.ts";
import { Announcer } from "./announcer.ts";
import { button, setText, tag } from "./dom.ts";
import { joinFacts, Meter } from "./meter.ts";
import { Row, type ViewContext } from "./row.ts";

/** A list up to this length shows every file. A longer one starts with `FIRST_ROWS`. */
const SHORT_LIST = 15;
const FIRST_ROWS = 6;
const MORE_ROWS = 50;

/** Each button for all files, and how many files it needs before it is of use. */
const FOR_ALL = [
  ["retry", 1],
  ["pause", 2],
  ["resume", 2],
  ["cancel", 2],
  ["dismiss", 1],
] as const;

/** The order of a long list: failures, files under way or waiting for the user, the queue, and what has ended. */
const RANKS: Partial<Record<FileInfo["state"], number>> = {
  failed: 0,
  queued: 2,
  completed: 3,
  cancelling: 4,
  cancelled: 4,
};

/** The element's list of files: a summary, the overall progress, buttons for all files, and a few rows. */
export class UploadList {
  readonly element: HTMLElement;
  readonly #context: ViewContext;
  readonly #focusElsewhere: () => void;
  readonly #rows = new Map<FieldFile, Row>();
  readonly #items: HTMLElement;
  readonly #summary = tag("p", { class: "summary", part: "summary" });
  readonly #meter: Meter;
  readonly #facts = tag("p", { class: "line" });
  readonly #header: HTMLElement;
  readonly #overall: HTMLElement;
  readonly #forAll;
  readonly #more = button("quiet more", "", () => {
    this.#extraRows += MORE_ROWS;
    this.update();
  });
  readonly #panel: HTMLElement;
  readonly #announcer: Announcer;
  #extraRows = 0;

  /** `focusElsewhere` is for when the focused part of the list goes away. */
  constructor(context: ViewContext, focusElsewhere: () => void) {
    const { field, translator } = context;
    this.#context = context;
    this.#focusElsewhere = focusElsewhere;
    this.#items = tag("ul", { part: "list", "aria-label": translator.say("files") });
    this.#meter = new Meter("overall-bar", translator);
    this.#overall = tag("div", { class: "overall" }, this.#meter.element, this.#facts);
    this.#announcer = new Announcer(field, translator);
    this.#forAll = FOR_ALL.map(([action, least]) => {
      // The second click of two would land on the button that has taken this one's place.
      const apply = ({ detail }: MouseEvent): unknown => detail > 1 || field.applyToAll(action);
      const element = button("quiet", translator.say(`all.${action}`), apply);
      return { action, least, element };
    });
    const buttons = tag("div", {}, ...this.#forAll.map(({ element }) => element));
    this.#header = tag("div", { class: "header" }, this.#summary, buttons);
    this.#panel = tag(
      "div",
      { class: "panel", hidden: "" },
      this.#header,
      this.#overall,
      this.#items,
      this.#more,
    );
    this.element = tag("div", {}, this.#panel, this.#announcer.element);
  }

  update(): void {
    const { field, translator } = this.#context;
    const { files, summary } = field.state;
    const focused = this.#panel.querySelector<HTMLElement>(":focus");
    const focusedRow = [...this.#items.children].findIndex((row) => row.contains(focused));
    if (files.length === 0) this.#extraRows = 0;
    this.#panel.hidden = files.length === 0;
    // A form's only file says all of that in its own row.
    this.#header.hidden = field.isControl() && files.length === 1;
    setText(this.#summary, summary.total > 0 ? translator.summary(summary) : "");

    this.#overall.hidden = summary.total < 2 || summary.unfinished === 0;
    this.#meter.show(true, translator.say("files"), percentOf(summary.progress));
    setText(this.#facts, joinFacts(translator.progress(summary.progress)));
    for (const { action, least, element } of this.#forAll) {
      element.hidden = (action === "dismiss" && field.isControl()) || field.offering(action).length < least;
    }

    const shown = filesToShow(files, this.#extraRows);
    this.#showRows(shown);
    this.#more.hidden = shown.length === files.length;
    setText(this.#more, translator.say({ text: "showMore", count: files.length - shown.length }));
    this.#announcer.announceSoon();
    if (focused) this.#keepFocus(focused, focusedRow);
  }

  close(): void {
    this.#showRows([]);
  }

  #showRows(files: FieldFile[]): void {
    const wanted = new Set(files);
    for (const [file, row] of this.#rows) {
      if (wanted.has(file)) continue;
      row.close();
      row.element.remove();
      this.#rows.delete(file);
    }
    let next = this.#items.firstElementChild;
    for (const file of files) {
      const row = this.#rows.get(file) ?? new Row(file, this.#context);
      this.#rows.set(file, row);
      if (row.element === next) next = next.nextElementSibling;
      else this.#items.insertBefore(row.element, next);
    }
  }

  /** Moving, hiding or removing an element takes the focus from it. */
  #keepFocus(focused: HTMLElement, rowIndex: number): void {
    const { children } = this.#items;
    const isThere = focused.isConnected && !focused.closest("[hidden]");
    const target = isThere ? focused : children[Math.min(rowIndex, children.length - 1)];
    if (!(target instanceof HTMLElement)) this.#focusElsewhere();
    else if (!target.matches(":focus")) target.focus({ preventScroll: true });
  }
}

/** Failures come first. In a short list the other rows keep their places. */
function filesToShow(files: readonly FieldFile[], extraRows: number): FieldFile[] {
  const isShort = files.length <= SHORT_LIST;
  const rank = ({ info }: FieldFile): number => Math.min(RANKS[info.state] ?? 1, isShort ? 1 : 4);
  return files.toSorted((a, b) => rank(a) - rank(b)).slice(0, isShort ? undefined : FIRST_ROWS + extraRows);
}
