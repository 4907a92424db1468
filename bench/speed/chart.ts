import { format, type Samples, summarize, type Table } from "./results.ts";

const PANEL = { width: 490, label: 215, bar: 205, head: 46, row: 21, gap: 16 };
const MARGIN = 16;
const STYLE = `text { font: 12px system-ui, sans-serif; fill: #24292f } .title { font-weight: 600; font-size: 13px }
.note { fill: #57606a } .ours { fill: #0969da } .peer { fill: #afb8c1 } line { stroke: #24292f }`;

interface Panel {
  title: string;
  column: string;
  samples: Samples;
}

/** The charted columns of the tables, as bars in two columns of panels. */
export function drawChart(tables: Table[], setting: string): string {
  const panels = tables.flatMap(({ title, samples, charted = [] }) =>
    charted.map((column) => ({ title, column, samples })),
  );
  const groups: string[] = [];
  let top = MARGIN;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2).map(drawPanel);
    for (const [side, { svg }] of pair.entries()) {
      groups.push(`<g transform="translate(${MARGIN + side * PANEL.width} ${top})">\n${svg}\n</g>`);
    }
    top += Math.max(...pair.map(({ height }) => height)) + PANEL.gap;
  }
  const [width, height] = [2 * (PANEL.width + MARGIN), top + 2 * MARGIN];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}">
<title>Partway beside its peers</title>
<style>${STYLE}</style>
<rect width="${width}" height="${height}" fill="#fff"/>
${groups.join("\n")}
${text(MARGIN, top + 12, `Bars are medians; lines span the rounds. ${setting}.`, 'class="note"')}
</svg>
`;
}

function drawPanel({ title, column, samples }: Panel): { svg: string; height: number } {
  const rows = [...samples.keys()]
    .map((name) => ({ name, ...summarize(samples, name, column) }))
    .filter(({ median }) => !Number.isNaN(median));
  const longest = Math.max(...rows.map(({ most }) => most));
  const x = (value: number): number => Math.round(PANEL.label + (value / longest) * PANEL.bar);
  const bars = rows.flatMap(({ name, median, least, most }, index) => {
    const y = PANEL.head + index * PANEL.row;
    const kind = name.startsWith("Partway") ? "ours" : "peer";
    return [
      text(PANEL.label - 8, y + 12, name, 'text-anchor="end"'),
      `<rect class="${kind}" x="${PANEL.label}" y="${y}" width="${x(median) - PANEL.label}" height="16"/>`,
      `<line x1="${x(least)}" x2="${x(most)}" y1="${y + 8}" y2="${y + 8}"/>`,
      text(x(most) + 6, y + 12, format(median)),
    ];
  });
  const unit = `${column}, ${column.endsWith("/s") ? "more" : "less"} is better`;
  const head = [text(0, 14, title, 'class="title"'), text(0, 32, unit, 'class="note"')];
  return { svg: [...head, ...bars].join("\n"), height: PANEL.head + rows.length * PANEL.row };
}

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}
