// What the search says about one gene, or about several.

const NEIGHBORS = DATA.neighbors;
const DIRECT = new Set(NEIGHBORS.direct);

function edgesOf(gene) {
  return range(NEIGHBORS.start[gene + 1] - NEIGHBORS.start[gene]).map((i) => {
    const entry = NEIGHBORS.start[gene] + i;
    const [correlation, lower, upper] = ["correlation", "lower", "upper"].map((name) => correlationOf(NEIGHBORS[name][entry]));
    return { gene, other: NEIGHBORS.gene[entry], correlation, lower, upper, direct: DIRECT.has(entry) };
  });
}

// The sets of a kind that hold the gene, the largest weight first.
function placesOf(gene, kind) {
  const found = DATA.views[kind].members.filter(({ row }) => row === gene);
  return found.sort((a, b) => Math.abs(b.weight) - Math.abs(a.weight)).map((member) => ({ ...member, kind, number: member.set }));
}

function intervalBar({ lower, correlation, upper }, low, high) {
  const x = (value) => 4 + (112 * (value - low)) / (high - low);
  return svg("svg", { viewBox: "0 0 120 12", class: "interval", "aria-hidden": true },
    line(x(low), 6, x(high), 6, { class: "grid" }),
    line(x(0), 0, x(0), 12, { class: "edge" }),
    line(x(lower), 6, x(upper), 6, { class: "mean" }),
    dot(x(correlation), 6, null, { r: 3, class: "node" }));
}

function edgeRecord({ gene, other, correlation, lower, upper, direct }) {
  const end = (row, side) => Object.entries(geneNames(row)).map(([name, value]) => [`${name}_${side}`, value]);
  const numbers = Object.entries({ correlation, lower, upper }).map(([name, value]) => [name, Number(value.toFixed(4))]);
  const source = NEIGHBORS.direct ? [["source", direct ? "direct" : "factor"]] : [];
  return Object.fromEntries([...end(gene, "a"), ...end(other, "b"), ...numbers, ...source]);
}

function edgeTable(name, edges, firstColumns, remark) {
  const [low, high] = [Math.min(0, ...edges.map(({ lower }) => lower)), Math.max(0, ...edges.map(({ upper }) => upper))];
  const shown = (value) => fixed(value, edges.some(({ correlation }) => Math.abs(correlation) >= 0.2) ? 2 : 3);
  const columns = [
    ...firstColumns,
    ["r", ({ correlation }) => shown(correlation), "number"],
    ["95% interval", (edge) => [`${shown(edge.lower)} to ${shown(edge.upper)}`, intervalBar(edge, low, high)], "number"],
  ];
  const direct = edges.some((edge) => edge.direct) && "No factor explains a direct pair, so its estimate is the sample correlation.";
  return [table(name, edges, columns, () => edges.map(edgeRecord)), note(`r is the estimated ${DATA.measure}. `, remark, " ", direct)];
}

const partner = ({ other, direct }) => [geneLink(other), direct && html("small", {}, " direct")];

function placeLine(place) {
  const { hub_rank, confidence, core } = GENES[place.row];
  const facts = [
    place.kind === "module" && `hub rank ${count(hub_rank)}`,
    `${WORDS[place.kind].weight} ${fixed(place.weight)}`,
    place.kind === "module" && confidence !== undefined && `confidence ${fixed(confidence)}`,
    place.kind === "module" && core && "a core gene",
    place.kind === "program" && `probability ${fixed(place.probability)}`,
  ];
  return [setLink(place), ` (${aboutSet(place)}): ${facts.filter(Boolean).join(", ")}.`];
}

function geneCard(gene) {
  const [module] = KINDS.includes("module") ? placesOf(gene, "module") : [];
  const others = KINDS.filter((kind) => kind !== "module").map((kind) => {
    const places = placesOf(gene, kind);
    return places.length ? places.map((place) => html("li", {}, "In ", placeLine(place))) : html("li", {}, `In no ${kind}.`);
  });
  const id = nameOf(gene) !== GENES[gene].gene && ` (${GENES[gene].gene})`;
  const [edges, degree] = [edgesOf(gene), NEIGHBORS.degree[gene]];
  const columns = [["Neighbour", partner], ["Module", ({ other }) => moduleCell(GENES[other].module), "number"]];
  const remark = edges.length < degree && `These are the ${edges.length} strongest of its ${count(degree)} edges; edges.tsv.gz has all.`;
  return [
    html("p", {}, html("strong", {}, nameOf(gene)), id, " is in ", module ? placeLine(module) : "no module."),
    html("ul", {}, others),
    edges.length ? edgeTable(`Edges of ${nameOf(gene)}`, edges, columns, remark) : html("p", {}, "It has no edges."),
  ];
}

// Each gene's sets, and the edges among the genes.
function genesCard(genes) {
  const rows = genes.map((gene) => ({ gene, ...Object.fromEntries(KINDS.map((kind) => [kind, placesOf(gene, kind)])) }));
  const link = (place, i) => [i > 0 && ", ", setLink(place, `${place.number}`), place.kind === "program" && (place.weight > 0 ? "↑" : "↓")];
  const sets = (places) => (places.length ? [places.map(link), " ", places.length === 1 && html("small", { class: "about" }, aboutSet(places[0]))] : "none");
  const columns = [["Gene", ({ gene }) => geneLink(gene)], ...KINDS.map((kind) => [capital(kind), (row) => sets(row[kind])])];
  const numbers = (row, sign) => row.program.filter(({ weight }) => weight * sign > 0).map(({ number }) => number).join(" ");
  const records = () => rows.map((row) => ({ ...GENES[row.gene], ...(row.program && { programs_rising: numbers(row, 1), programs_falling: numbers(row, -1) }) }));
  const wanted = new Set(genes);
  const among = genes.flatMap(edgesOf).filter(({ other }) => wanted.has(other));
  const edges = [...new Map(among.map((edge) => [`${[edge.gene, edge.other].sort()}`, edge])).values()];
  const remark = "The page holds each gene's strongest edges; edges.tsv.gz has all.";
  return [
    table("Genes found", rows, columns, records, { sortable: true, tall: true }),
    edges.length
      ? edgeTable("Edges among the genes", edges, [["Gene", ({ gene }) => geneLink(gene)], ["Joined to", partner]], remark)
      : genes.length > 1 && note(`No edge among these genes is on the page. ${remark}`),
  ];
}
