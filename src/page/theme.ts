/** Each colour follows the page's `color-scheme`, unless the app sets its `--partway-*` property. */
export const PALETTE = `
--accent: var(--partway-accent, light-dark(#3b4fe0, #93a4ff));
--on-accent: var(--partway-on-accent, light-dark(#fff, #0d1130));
--surface: var(--partway-surface, light-dark(#fff, #171a22));
--text: var(--partway-text, light-dark(#151823, #eceef5));
--muted: var(--partway-muted, light-dark(#5b6275, #a0a7ba));
--line: var(--partway-line, light-dark(#e2e5ed, #2b303d));
--success: var(--partway-success, light-dark(#0f7a48, #5ad19a));
--warning: var(--partway-warning, light-dark(#9a5b00, #f2b84b));
--danger: var(--partway-danger, light-dark(#c42b35, #ff8a8f));
--radius: var(--partway-radius, 16px);
--wash: color-mix(in srgb, var(--accent) 13%, var(--surface));
--hover: color-mix(in srgb, var(--text) 7%, var(--surface));
--edge: color-mix(in srgb, var(--muted) 45%, var(--surface));
--shadow: 0 1px 2px #1018280a, 0 8px 24px -12px #1018281f;
`;

/** Buttons and fields, alike in the element and on the page around it. */
export const CONTROLS = `
* { box-sizing: border-box; }
[hidden] { display: none !important; }
p { margin: 0; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
button, input {
  min-height: 2.65em; padding: 0 1em; font: inherit; color: inherit;
  border: 1px solid var(--edge); border-radius: calc(var(--radius) * .6); background: var(--surface);
}
button { font-weight: 550; white-space: nowrap; cursor: pointer; }
button:hover { background: var(--hover); }
button.primary { border-color: transparent; color: var(--on-accent); background: var(--accent); }
button.primary:hover { background: color-mix(in srgb, var(--accent) 85%, var(--text)); }
input { width: 100%; min-width: 0; padding: 0 .75em; }
input:focus-visible { outline-offset: -1px; }
input::placeholder { color: var(--muted); opacity: 1; }
label { display: block; margin-bottom: .35em; font-size: .87em; font-weight: 550; }
label span:not([data-text]) { color: var(--muted); font-weight: 400; }
/* iOS zooms in on a field with smaller text. */
@media (pointer: coarse) { input { font-size: max(1em, 16px); } }
`;
