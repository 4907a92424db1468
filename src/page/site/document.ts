import { PAGE_STYLES } from "./styles.ts";
import { PAGE_TEXTS, type PageTexts } from "./texts.ts";

/** What the page has to know about its gateway. */
export interface PageSettings {
  /** Socket.IO's path, from the root or relative to the page. */
  path: string;
  namespace: string;
  parser: string;
  imports: boolean;
  anonymous: boolean;
}

const LOGO = `data:image/svg+xml,${encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="9" fill="#3b4fe0"/>' +
    '<g fill="none" stroke="#fff" stroke-width="3.5" stroke-linecap="round"><circle cx="16" cy="16" r="8" opacity=".3"/>' +
    '<path d="M16 8a8 8 0 1 1-8 8"/></g></svg>',
)}`;

/** The HTML of the gateway's own upload page: a token form and the `<partway-uploader>` element. */
export function pageDocument({ path, namespace, parser, imports, anonymous }: PageSettings): string {
  const attributes = Object.entries({ url: "./", path, namespace, parser })
    .map(([name, value]) => `${name}="${value.replace(/[&"<>]/g, (mark) => `&#${mark.charCodeAt(0)};`)}"`)
    .join(" ");
  // The script puts each marked text into the browser's language.
  const text = (name: keyof PageTexts): string => `<span data-text="${name}">${PAGE_TEXTS.en[name]}</span>`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Upload files · Partway</title>
<link rel="icon" href="${LOGO}">
<style>${PAGE_STYLES}</style>
<script type="module" src="partway/page.js"></script>
</head>
<body${anonymous ? " data-anonymous" : ""}>
<header>
  <img src="${LOGO}" alt="" width="28" height="28"> Partway
  <button id="forget" type="button" hidden>${text("forget")}</button>
</header>
<main>
  <h1>${text("title")}</h1>
  <p class="lead">${text("lead")}</p>
  <noscript><p>This page needs JavaScript.</p></noscript>
  <p id="unreachable" aria-live="polite"></p>
  <form hidden>
    <h2>${text("needsToken")}</h2>
    <p>${text("howTo")} <code dir="ltr">partway token --sub you</code></p>
    <label for="token">${text("token")}</label>
    <div>
      <input id="token" type="password" required autocomplete="off" aria-describedby="refusal">
      <button class="primary">${text("submit")}</button>
    </div>
    <p id="refusal" role="alert"></p>
  </form>
  <template><partway-uploader ${attributes} whole-page keep-files${imports ? " imports" : ""}></partway-uploader></template>
</main>
</body>
</html>
`;
}
