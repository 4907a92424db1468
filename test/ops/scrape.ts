/** The metrics of a node that logged its port. `sum` adds up a name's samples that have the given labels. */
export async function scrape(node: { logs(): Record<string, unknown>[] }) {
  const port = node.logs().find(({ msg }) => msg === "serving metrics")?.port;
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const samples = [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = "", value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="(.*?)"/g)].map(([, key, text]) => [key, text])),
    value: Number(value),
  }));
  const sum = (name: string, wanted: Record<string, string> = {}) =>
    samples
      .filter((each) => each.name === name)
      .filter(({ labels }) => Object.entries(wanted).every(([key, text]) => labels[key] === text))
      .reduce((total, { value }) => total + value, 0);
  return { text, samples, sum };
}
