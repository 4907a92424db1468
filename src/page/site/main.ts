import "../index.ts";
import { PAGE_TEXTS, type PageTexts } from "./texts.ts";
import { TokenForm } from "./token-form.ts";

/** Puts the page into the first of the browser's languages that it has. */
function translate(): PageTexts {
  const codeOf = (tag: string) => tag.split("-")[0] as keyof typeof PAGE_TEXTS;
  const lang = navigator.languages.find((tag) => codeOf(tag) in PAGE_TEXTS) ?? "en";
  const texts = PAGE_TEXTS[codeOf(lang)];
  Object.assign(document.documentElement, { lang, dir: codeOf(lang) === "ar" ? "rtl" : "ltr" });
  document.title = `${texts.title} · Partway`;
  for (const element of document.querySelectorAll<HTMLElement>("[data-text]")) {
    element.textContent = texts[element.dataset.text as keyof PageTexts];
  }
  return texts;
}

/**
 * Shows the uploader once the user is known. Until then it stays in a template, because it lists that user's
 * unfinished uploads.
 */
async function start(): Promise<void> {
  const texts = translate();
  // The browser would leave the page to show a file that nothing takes.
  for (const name of ["dragover", "drop"] as const) {
    addEventListener(name, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
  }
  const template = document.querySelector("template") as HTMLTemplateElement;
  const uploader = document.importNode(template.content, true).querySelector("partway-uploader");
  if (!uploader) return;
  if (!("anonymous" in document.body.dataset)) {
    const form = new TokenForm(texts);
    // An app that embeds the gateway may know its user by a cookie.
    if (await form.token()) uploader.token = () => form.token();
  }
  template.replaceWith(uploader);
}

void start();
