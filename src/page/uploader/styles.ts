import { CONTROLS, PALETTE } from "../theme.ts";

const INTAKE = `
.inputs { border: 1px solid var(--line); border-radius: var(--radius); background: var(--surface); padding: .5em; box-shadow: var(--shadow); }
.zone {
  display: grid; justify-items: center; gap: .9em; padding: 2.25em 1em; text-align: center;
  border: 1.5px dashed color-mix(in srgb, var(--accent) 35%, var(--line));
  border-radius: max(0px, var(--radius) - .4em);
  background: color-mix(in srgb, var(--accent) 4%, var(--surface));
  transition: background .15s, border-color .15s;
}
.zone.over { border-style: solid; border-color: var(--accent); background: var(--wash); }
.emblem { display: grid; place-items: center; width: 3.25em; height: 3.25em; border-radius: 50%; color: var(--accent); background: var(--wash); }
.emblem svg { width: 1.6em; height: 1.6em; }
.hint { display: block; color: var(--muted); font-size: .87em; font-weight: 400; letter-spacing: 0; }
.invitation { font-size: 1.1em; font-weight: 600; letter-spacing: -.01em; }
.buttons { display: flex; flex-wrap: wrap; justify-content: center; gap: .5em; }
.fields { display: flex; flex-wrap: wrap; gap: .75em 1em; padding: .9em .6em .6em; }
.fields > * { flex: 1 1 15em; min-width: 0; }
.joined { display: flex; gap: .5em; }
/* The files get the room once there are some, and so do a form's other fields. */
:is(.compact, .inputs:has(~ * > .panel:not([hidden]))) .zone { display: flex; flex-wrap: wrap; align-items: center; justify-content: center; padding: 1em; }
:is(.compact, .inputs:has(~ * > .panel:not([hidden]))) .invitation { flex: 1 1 12em; font-size: 1em; text-align: start; }
.compact:has(.fields[hidden]) { padding: 0; border: 0; background: none; box-shadow: none; }
.compact:has(.fields[hidden]) .zone { border-radius: var(--radius); }
.touch { display: none; }
@media (hover: none) and (pointer: coarse) { .touch { display: inline; } .mouse { display: none; } }
.notice:not(:empty) { margin-top: .75em; padding-inline: .3em; }
.problem:not(:empty) { margin-top: 1em; color: var(--danger); }
`;

const LIST = `
.header { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; min-height: 2.25em; margin: 1.25em 0 .4em; }
.summary { padding-inline: .3em; font-size: .9em; font-weight: 600; }
.quiet { min-height: 2.4em; padding: 0 .6em; border-color: transparent; background: none; color: var(--muted); font-size: .87em; }
ul { margin: 0; padding: 0; list-style: none; border: 1px solid var(--line); border-radius: var(--radius); background: var(--surface); box-shadow: var(--shadow); }
.compact ~ * .header { margin-top: .5em; }
.compact ~ * ul { box-shadow: none; }
.header[hidden] ~ ul { margin-top: .6em; }
.overall { --tone: var(--accent); margin-bottom: .75em; padding-inline: .3em; }
.overall .bar { height: .55em; }
.more { width: 100%; margin-top: .4em; }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
`;

const ROW = `
li {
  --tone: var(--muted);
  display: grid; grid-template: "tile name actions" auto "tile body actions" auto / auto minmax(0, 1fr) auto;
  column-gap: .9em; padding-block: .7em; padding-inline: .9em .6em; outline-offset: -2px;
  content-visibility: auto; contain-intrinsic-size: auto 3.5em;
}
li + li { border-top: 1px solid var(--line); }
[data-tone=busy] { --tone: var(--accent); }
[data-tone=held] { --tone: var(--warning); }
[data-tone=done] { --tone: var(--success); }
[data-tone=failed] { --tone: var(--danger); }
.tile {
  grid-area: tile; display: grid; place-items: center; width: 3.5em; height: 3.5em; overflow: hidden;
  border-radius: calc(var(--radius) * .6); color: var(--tone); background: color-mix(in srgb, var(--tone) 11%, var(--surface));
}
.tile svg { width: 1.5em; height: 1.5em; }
.tile img { width: 3.5em; height: 3.5em; object-fit: cover; }
.name {
  grid-area: name; place-self: end start; display: -webkit-box; -webkit-box-orient: vertical; -webkit-line-clamp: 3; overflow: hidden;
  max-width: 100%; font-weight: 550; white-space: pre-wrap; overflow-wrap: anywhere;
}
.folder { display: block; overflow: hidden; white-space: pre; text-overflow: ellipsis; font-weight: 400; }
.percent, .line, .note, .folder, .notice { color: var(--muted); font-size: .87em; font-variant-numeric: tabular-nums; }
.body { grid-area: body; }
.meter { display: flex; align-items: center; min-height: 1.2em; }
.percent:not(:empty) { min-width: 3.1em; line-height: 1; text-align: end; }
.bar { flex: 1; height: .4em; overflow: hidden; border-radius: 1em; background: var(--line); }
.fill { height: 100%; border-radius: inherit; background: var(--tone); transition: width .2s linear, background .2s; }
.bar:not([aria-valuenow]) .fill { width: 30%; animation: wander 1.4s ease-in-out infinite; }
.bar:dir(rtl) .fill { animation-direction: reverse; }
@keyframes wander { from { translate: -100%; } to { translate: 340%; } }
.status { margin-inline-end: .35em; color: var(--tone); font-weight: 600; }
.facts { display: inline-block; }
.note { overflow-wrap: anywhere; }
.actions { grid-area: actions; display: flex; align-items: center; justify-content: end; gap: .15em; min-width: 5.15em; height: 3.5em; }
.round {
  display: grid; place-items: center; width: 2.5em; min-height: 2.5em; padding: 0;
  border: 0; border-radius: 50%; background: none; color: var(--muted);
}
.round:hover { color: var(--text); background: var(--hover); }
a.round { color: var(--accent); }
.small { min-height: 2.4em; padding: 0 .8em; font-size: .87em; }

@container (max-width: 30em) {
  .zone { padding-block: 1.5em; }
  .buttons, .buttons > * { flex: auto; }
  li { grid-template: "tile name actions" auto "body body body" auto / auto minmax(0, 1fr) auto; gap: .35em .7em; align-items: center; }
  li[data-tone=done] { grid-template-areas: "tile name actions" "tile body actions"; row-gap: 0; }
  li:not([data-tone=done]) .name { align-self: center; }
  [data-tone=busy] .facts { display: block; }
  .body { padding-inline-end: .3em; }
  .tile, .tile img { width: 2.75em; height: 2.75em; }
  .actions { min-width: 0; height: auto; }
}
@media (pointer: coarse) { .round { width: 2.9em; min-height: 2.9em; } }
@media (prefers-reduced-motion: reduce) { * { transition: none !important; animation: none !important; } }
@media (forced-colors: active) { .bar { border: 1px solid; } .fill { forced-color-adjust: none; background: Highlight; } }
`;

export const STYLES = `
:host { display: block; position: relative; container-type: inline-size; font-size: .9375rem; line-height: 1.45; }
:host([hidden]) { display: none; }
fieldset { ${PALETTE} min-width: 0; margin: 0; padding: 0; border: 0; color: var(--text); }
fieldset:disabled { opacity: .55; }
button:disabled { pointer-events: none; }
svg { width: 1.25em; height: 1.25em; fill: none; stroke: currentColor; stroke-width: 1.8; stroke-linecap: round; stroke-linejoin: round; }
${CONTROLS}${INTAKE}${LIST}${ROW}`;
