import { CONTROLS, PALETTE } from "../theme.ts";

export const PAGE_STYLES = `
:root { color-scheme: light dark; ${PALETTE} }
${CONTROLS}
body {
  min-height: 100dvh; margin: 0; padding: 0 1rem 3rem; color: var(--text);
  font: .9375rem/1.45 system-ui, sans-serif;
  background: radial-gradient(60rem 22rem at 50% -6rem, light-dark(#e3e7ff, #1b2148), transparent) no-repeat light-dark(#f7f8fb, #0e1016);
}
header, main { max-width: 44rem; margin: auto; }
header { display: flex; align-items: center; gap: .6rem; height: 4.5rem; font-size: 1.05rem; font-weight: 650; letter-spacing: -.01em; }
header button { min-height: 2.4em; margin-inline-start: auto; font-size: .8125rem; }
h1 { margin: clamp(.25rem, 3vh, 2rem) 0 .35rem; font-size: clamp(1.6rem, 5vw, 2rem); line-height: 1.2; letter-spacing: -.03em; }
.lead { margin-bottom: 1.5rem; color: var(--muted); font-size: 1rem; }
form { margin-bottom: 1rem; padding: 1.25rem; border: 1px solid var(--line); border-radius: var(--radius); background: var(--surface); box-shadow: var(--shadow); }
h2 { margin: 0 0 .25rem; font-size: 1.1rem; letter-spacing: -.01em; }
form p { color: var(--muted); }
form label { margin-top: 1rem; }
form div { display: flex; gap: .5rem; }
code { padding: .1em .35em; border-radius: .35em; background: var(--hover); color: var(--text); font: .87em ui-monospace, monospace; white-space: nowrap; }
#unreachable:not(:empty) { margin-bottom: 1rem; color: var(--warning); }
#refusal:not(:empty) { margin-top: .5rem; color: var(--danger); }
`;
