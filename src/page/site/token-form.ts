import { backoff, ignore, sleep } from "../../base/waiting.ts";
import { Tab } from "../field/tab.ts";
import type { PageTexts } from "./texts.ts";

/** Asks for a token when the gateway refuses what the tab has. Uploads wait meanwhile, and then go on. */
export class TokenForm {
  readonly #form = document.querySelector("form") as HTMLFormElement;
  readonly #input = document.getElementById("token") as HTMLInputElement;
  readonly #refusal = document.getElementById("refusal") as HTMLElement;
  readonly #unreachable = document.getElementById("unreachable") as HTMLElement;
  readonly #forget = document.getElementById("forget") as HTMLElement;
  readonly #key = `token ${location.pathname}`;
  #token = Tab.current().value(this.#key);
  readonly #texts: PageTexts;
  #asking?: Promise<string>;

  constructor(texts: PageTexts) {
    this.#texts = texts;
    this.#form.addEventListener("submit", (event) => event.preventDefault());
    this.#forget.addEventListener("click", () => {
      Tab.current().value(this.#key, "");
      location.reload();
    });
  }

  /** A token that the gateway has just accepted, or the empty string if it needs none. */
  token(): Promise<string> {
    this.#asking ??= this.#obtain().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  async #obtain(): Promise<string> {
    for (let refusal = await this.#judge(); refusal; refusal = await this.#judge()) {
      this.#refusal.textContent = this.#token ? refusal : "";
      this.#show(true);
      this.#input.select();
      this.#input.focus();
      await new Promise((resolve) => this.#form.addEventListener("submit", resolve, { once: true }));
      this.#token = this.#input.value.replace(/^\s*bearer\s|\s/gi, "");
    }
    Tab.current().value(this.#key, this.#token);
    this.#show(false);
    this.#form.reset();
    this.#forget.hidden = !this.#token;
    return this.#token;
  }

  /** Whoever answers may be another user, whose files must not join the list of the one before. */
  #show(isAsking: boolean): void {
    this.#form.hidden = !isAsking;
    document.querySelector("partway-uploader")?.toggleAttribute("locked", isAsking);
  }

  /** Why the gateway does not take the token, if it does not. Waits for as long as it gives no verdict. */
  async #judge(): Promise<string | undefined> {
    if (/[^!-~]/.test(this.#token)) return this.#texts.refused;
    const headers: HeadersInit = this.#token ? { authorization: `Bearer ${this.#token}` } : {};
    for (let failures = 0; ; failures++) {
      const response = await fetch("v1/uploads?limit=1", { headers }).catch(ignore);
      const answered = response && response.status < 500 && response.status !== 429;
      this.#unreachable.textContent = answered ? "" : this.#texts.unreachable;
      // A token that may upload but not list is forbidden here, and will do.
      if (answered && (response.ok || (response.status === 403 && this.#token))) return undefined;
      if (answered) {
        const problem = await response.json().catch(ignore);
        return problem?.code === "token_expired" ? this.#texts.expired : this.#texts.refused;
      }
      await sleep(backoff(failures, { first: 200, longest: 5000 }));
    }
  }
}
