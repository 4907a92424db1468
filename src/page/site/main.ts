import "../index.ts";
import { TokenForm } from "./token-form.ts";

/** The uploader waits in a template until it is known whose unfinished uploads it should list. */
async function start(): Promise<void> {
  const template = document.querySelector("template") as HTMLTemplateElement;
  const uploader = document.importNode(template.content, true).querySelector("partway-uploader");
  if (!uploader) return;
  if (!("anonymous" in document.body.dataset)) {
    const form = new TokenForm();
    // An app that embeds the gateway may know its user by a cookie.
    if (await form.token()) uploader.token = () => form.token();
  }
  template.replaceWith(uploader);
}

void start();
