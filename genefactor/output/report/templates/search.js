// The search box: a gene's module and its neighbours.

const MOST_MATCHES = 12;
const searched = [GENES.id, GENES.name ?? []].map((names) => names.map((name) => name.toLowerCase()));
const geneLink = (gene) =>
  html("button", { type: "button", class: "link", click: () => showGene(gene) }, nameOf(gene));

// The genes whose id or symbol passes the test, shortest name first.
function matching(test) {
  const found = range(GENES.id.length).filter((gene) => searched.some((names) => names[gene] && test(names[gene])));
  return found.sort((a, b) => nameOf(a).length - nameOf(b).length);
}

function intervalBar(lower, middle, upper, [low, high]) {
  const x = (value) => 4 + (112 * (value - low)) / (high - low);
  return svg("svg", { viewBox: "0 0 120 12", class: "interval", "aria-hidden": true },
    line(x(low), 6, x(high), 6, { class: "grid" }),
    line(x(0), 0, x(0), 12, { class: "edge" }),
    line(x(lower), 6, x(upper), 6, { class: "mean" }),
    svg("circle", { cx: x(middle), cy: 6, r: 3, class: "node" }));
}

function neighborTable(gene) {
  const { start, degree, direct, gene: others, correlation, lower, upper } = DATA.neighbors;
  const entries = range(start[gene + 1] - start[gene]).map((i) => start[gene] + i);
  if (!entries.length) return [html("p", {}, "It has no edges.")];
  const high = Math.max(...entries.map((i) => upper[i]), 0);
  const limits = [Math.min(...entries.map((i) => lower[i]), 0), high];
  const shown = (value) => fixed(value / 1000, Math.abs(correlation[entries[0]]) < 200 ? 3 : 2);
  const rows = entries.map((i) => [
    [geneLink(others[i]), direct[i] ? html("small", {}, " direct") : ""],
    GENES.module[others[i]] ? html("a", { href: `#module-${GENES.module[others[i]]}` }, GENES.module[others[i]]) : "none",
    shown(correlation[i]),
    [`${shown(lower[i])} to ${shown(upper[i])}`, intervalBar(lower[i], correlation[i], upper[i], limits)],
  ]);
  const notes = [`r is the estimated ${DATA.measure}.`];
  if (entries.length < degree[gene]) notes.push(`These are the ${entries.length} strongest of its ${count(degree[gene])} edges; edges.tsv.gz has all.`);
  if (entries.some((i) => direct[i])) notes.push("No factor explains a direct pair, so its estimate is the sample correlation.");
  return [table(["Neighbour", "#Module", "#r", "#95% interval"], rows), html("p", { class: "note" }, notes.join(" "))];
}

function geneCard(gene) {
  const module = GENES.module[gene];
  const label = DATA.modules[module - 1]?.label;
  const place = module
    ? `${label ? ` (${label})` : ""}: hub rank ${count(GENES.hub_rank[gene])}, membership ${fixed(GENES.membership[gene])}, confidence ${fixed(GENES.confidence[gene])}${GENES.core[gene] ? ", a core gene" : ""}.`
    : ".";
  const id = nameOf(gene) === GENES.id[gene] ? "" : ` (${GENES.id[gene]})`;
  return [html("p", {}, html("strong", {}, nameOf(gene)), `${id} is in `, moduleLink(module), place), ...neighborTable(gene)];
}

function showGene(gene) {
  byId("search").value = nameOf(gene);
  byId("found").replaceChildren(...geneCard(gene));
  byId("genes").scrollIntoView();
}

function search(typed) {
  const query = typed.trim().toLowerCase();
  if (!query) return [];
  const same = (name) => name === query || (name.startsWith("ens") && name.split(".")[0] === query.split(".")[0]);
  const spelt = GENES.id.indexOf(typed);
  const exact = spelt < 0 ? matching(same) : [spelt];
  const dropped = !exact.length && DATA.dropped.find(([, ids]) => ids.some((id) => same(id.toLowerCase())));
  const starting = matching((name) => name.startsWith(query));
  const all = [...new Set([...exact, ...starting, ...matching((name) => name.includes(query))])];
  const shown = exact[0] ?? (all.length === 1 && !dropped ? all[0] : undefined);
  const others = all.filter((gene) => gene !== shown);
  const parts = shown === undefined ? [] : geneCard(shown);
  if (dropped) parts.push(html("p", {}, html("strong", {}, typed), ` was not analysed: ${dropped[0]}.`));
  if (others.length) {
    const more = others.length > MOST_MATCHES ? `and ${count(others.length - MOST_MATCHES)} more` : "";
    parts.push(html("p", { class: "controls" }, parts.length ? "Also:" : "Matches:", others.slice(0, MOST_MATCHES).map(geneLink), more));
  }
  return parts.length ? parts : [html("p", {}, `No analysed gene matches “${typed}”.`)];
}

byId("search").addEventListener("input", (event) => byId("found").replaceChildren(...search(event.target.value)));
