// Genes: their names and links, and finding one by name. A gene is its row in GENES.

const GENES = DATA.genes;

// How names are compared: in any case, and Ensembl ids without their version.
const folded = (name) => name.toLowerCase().replace(/^(ens\w+)\.\d+$/, "$1");

function indexByName(rows, aliases) {
  const index = new Map();
  rows.forEach(({ gene, symbol }, row) => {
    for (const name of new Set([gene, symbol, aliases[row]].filter(Boolean).map(folded))) index.set(name, [...(index.get(name) ?? []), row]);
  });
  return index;
}

let indexes;
const index = () => (indexes ??= { genes: indexByName(GENES, DATA.aliases), dropped: indexByName(DATA.dropped, DATA.aliases.slice(GENES.length)) });

// The genes of that name, one that is spelt exactly so first.
function genesNamed(name) {
  return [...(index().genes.get(folded(name)) ?? [])].sort((a, b) => (GENES[b].gene === name) - (GENES[a].gene === name));
}

const wordsOf = (typed) => [...new Set(typed.split(/[\s,;]+/).map((word) => word.replace(/^(["'])(.*)\1$/, "$2")).filter(Boolean))];
const nameOf = (gene) => GENES[gene].symbol || GENES[gene].gene;
const geneNames = (gene) => ({ gene: GENES[gene].gene, ...("symbol" in GENES[gene] && { symbol: GENES[gene].symbol }) });
const geneAddress = (gene) => addressOf({ place: "genes", find: genesNamed(nameOf(gene)).length > 1 ? GENES[gene].gene : nameOf(gene) });
const geneLink = (gene) => html("a", { href: geneAddress(gene) }, nameOf(gene));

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

const EVERY_KIND = Object.keys(WORDS).filter((kind) => KINDS.includes(kind)); // in the order that breaks ties

let places;

// The sets that hold the gene, as `genefactor query` orders them: by weight, with a locus last.
function placesOf(gene) {
  places ??= grouped(EVERY_KIND.flatMap((kind) => DATA.views[kind].members.map((member) => ({ ...member, kind, number: member.set }))), ({ row }) => row);
  const hasLocus = (set) => Boolean(summaryOf(set).locus);
  return (places.get(gene) ?? []).sort((a, b) => hasLocus(a) - hasLocus(b) || Math.abs(b.weight) - Math.abs(a.weight));
}

const LOG_FACTORIALS = [0];

// The chance that `drawn` of all genes hold at least `overlap` of a set's `size`.
function upperTail(overlap, size, drawn) {
  while (LOG_FACTORIALS.length <= GENES.length) LOG_FACTORIALS.push(LOG_FACTORIALS.at(-1) + Math.log(LOG_FACTORIALS.length));
  const ways = (n, k) => (k > n ? -Infinity : LOG_FACTORIALS[n] - LOG_FACTORIALS[k] - LOG_FACTORIALS[n - k]);
  const chance = (k) => Math.exp(ways(size, k) + ways(GENES.length - size, drawn - k) - ways(GENES.length, drawn));
  return Math.min(1, sum(range(Math.min(size, drawn) - overlap + 1).map((i) => chance(overlap + i))));
}

// The sets that hold any of the genes, best first. The FDR counts every set of every kind.
function overlaps(genes) {
  const held = grouped(genes.flatMap(placesOf), idOf);
  const sets = EVERY_KIND.flatMap(setsOf);
  const rows = sets.filter((set) => held.has(idOf(set))).map((set) => {
    const [own, { size, label }] = [held.get(idOf(set)), summaryOf(set)];
    return { ...set, label, size, own, overlap: own.length, p_value: upperTail(own.length, size, genes.length) };
  });
  rows.sort((a, b) => a.p_value - b.p_value);
  rows.reduceRight((least, row, i) => (row.fdr = Math.min(least, (row.p_value * sets.length) / (i + 1))), 1);
  return rows;
}

function overlapTable(genes) {
  const rows = overlaps(genes);
  if (!rows.length) return html("p", {}, `No set holds any of these ${count(genes.length)} genes.`);
  const names = ({ own }) => own.map(signedName).join(", ");
  const columns = [
    ["Set", (row) => setLink(row), "whole"],
    ["About", aboutSet, "prose"],
    ["Overlap", (row) => html("td", { class: "number", "data-sort": row.overlap, title: names(row) }, `${row.overlap} of ${count(row.size)}`), "number"],
    ["p", ({ p_value }) => pCell(p_value), "number"],
    ["FDR", ({ fdr }) => pCell(fdr), "number"],
  ];
  const records = () => rows.map(({ kind, number, label, overlap, p_value, fdr }) => ({ kind, set: number, label, overlap, p_value, fdr }));
  return html("div", { id: "overlaps" },
    html("h4", { class: "apart" }, `Sets that overlap these ${count(genes.length)} genes`),
    table("Sets that overlap the list", rows, columns, records, { sortable: true, tall: true }),
    note(`One-sided hypergeometric tests against all ${count(GENES.length)} analysed genes, with an FDR over all sets.`));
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
  return declared("edges", Object.fromEntries([...end(gene, "a"), ...end(other, "b"), ...numbers, ...source]));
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
    place.kind === "program" && (place.weight > 0 ? "rises with it" : "falls as it rises"),
  ];
  return [setLink(place, titleOf(place)), ` (${aboutSet(place)}): ${facts.filter(Boolean).join(", ")}.`];
}

function geneCard(gene) {
  const own = placesOf(gene);
  const others = own.length > 1 ? ` and ${counted(own.length - 1, "other set")}, by how strongly it follows them` : "";
  const lacking = EVERY_KIND.filter((kind) => !own.some((place) => place.kind === kind));
  const otherName = nameOf(gene) === GENES[gene].gene ? /^ENS/.test(nameOf(gene)) && DATA.aliases[gene] : GENES[gene].gene;
  const id = Boolean(otherName) && ` (${otherName})`;
  const [edges, degree] = [edgesOf(gene), NEIGHBORS.degree[gene]];
  const columns = [["Neighbour", partner], ["Module", ({ other }) => moduleCell(GENES[other].module), "number"]];
  const remark = edges.length < degree && `These are the ${edges.length} strongest of its ${count(degree)} edges; edges.tsv.gz has all.`;
  return [
    html("p", {}, html("strong", {}, nameOf(gene)), id, own.length ? ` is in ${titleOf(own[0]).toLowerCase()}${others}:` : " is in no set."),
    html("ol", { id: "places" }, own.map((place) => html("li", {}, placeLine(place)))),
    own.length > 0 && lacking.length > 0 && note(`It is in no ${lacking.join(" and no ")}.`),
    edges.length ? edgeTable(`Edges of ${nameOf(gene)}`, edges, columns, remark) : html("p", {}, "It has no edges."),
  ];
}

// Each gene's sets, and the edges among the genes.
function genesCard(genes) {
  const rows = genes.map((gene) => ({ gene, ...Object.fromEntries(KINDS.map((kind) => [kind, placesOf(gene).filter((place) => place.kind === kind)])) }));
  const link = (place, i) => [i > 0 && ", ", shortLink(place), place.kind === "program" && (place.weight > 0 ? "↑" : "↓")];
  const sets = (places) => (places.length ? [places.map(link), " ", places.length === 1 && html("small", {}, aboutSet(places[0]).replace(/^\[.*?\] /, ""))] : "none");
  const columns = [["Gene", ({ gene }) => geneLink(gene)], ...KINDS.map((kind) => [capital(kind), (row) => sets(row[kind])])];
  const numbers = (row, sign) => row.program.filter(({ weight }) => weight * sign > 0).map(({ number }) => number).join(" ");
  const records = () => rows.map((row) => ({ ...GENES[row.gene], ...(row.program && { programs_rising: numbers(row, 1), programs_falling: numbers(row, -1) }) }));
  const wanted = new Set(genes);
  const among = genes.flatMap(edgesOf).filter(({ other }) => wanted.has(other));
  const edges = [...new Map(among.map((edge) => [`${[edge.gene, edge.other].sort()}`, edge])).values()];
  const remark = "The page holds each gene's strongest edges; edges.tsv.gz has all.";
  return [
    html("h4", { class: "apart" }, "Each gene's sets"),
    table("Genes found", rows, columns, records, { sortable: true, tall: true }),
    edges.length > 0 && html("h4", { class: "apart" }, "Edges among them"),
    edges.length
      ? edgeTable("Edges among the genes", edges, [["Gene", ({ gene }) => geneLink(gene)], ["Joined to", partner]], remark)
      : genes.length > 1 && note(`No edge among these genes is on the page. ${remark}`),
  ];
}

// The search box: a gene, a list of genes, a term, or a set by its number.

const MOST_MATCHES = 12;
const MOST_LISTED_GENES = 500;

function whyDropped(name) {
  const [row] = index().dropped.get(folded(name)) ?? [];
  return row !== undefined && html("p", {}, html("strong", {}, name), ` was not analysed: ${DATA.dropped[row].reason}.`);
}

// The genes whose name holds the query: those that start with it first, then the shortest.
function genesLike(query) {
  const names = [...index().genes.keys()].filter((name) => name.includes(query));
  names.sort((a, b) => b.startsWith(query) - a.startsWith(query) || a.length - b.length);
  return [...new Set(names.flatMap((name) => index().genes.get(name)))];
}

function oneGene(typed) {
  const exact = genesNamed(typed);
  const dropped = !exact.length && whyDropped(typed);
  const all = [...new Set([...exact, ...genesLike(folded(typed))])];
  const [shown] = exact;
  const others = all.filter((gene) => gene !== shown);
  const more = others.length > MOST_MATCHES && `and ${count(others.length - MOST_MATCHES)} more`;
  const parts = [shown !== undefined && geneCard(shown), dropped].filter(Boolean);
  if (!others.length) return parts;
  return [...parts, html("p", { class: "controls" }, parts.length ? "Also:" : `No gene is named “${typed}”. Matches:`, others.slice(0, MOST_MATCHES).map(geneLink), more)];
}

function severalGenes(names) {
  const genes = [...new Set(names.flatMap(genesNamed))];
  const absent = names.filter((name) => !genesNamed(name).length);
  const unknown = absent.filter((name) => !whyDropped(name));
  if (unknown.length === names.length) return [];
  return [
    genes.length > 1 && overlapTable(genes),
    genes.length > MOST_LISTED_GENES && note(`The first ${MOST_LISTED_GENES} of ${count(genes.length)} genes.`),
    genes.length > 0 && genesCard(genes.slice(0, MOST_LISTED_GENES)),
    absent.slice(0, MOST_MATCHES).map(whyDropped),
    absent.slice(MOST_MATCHES).some(whyDropped) && html("p", {}, `Also dropped: ${absent.slice(MOST_MATCHES).filter(whyDropped).join(", ")}.`),
    unknown.length > 0 && html("p", {}, `Not among the analysed genes: ${unknown.join(", ")}.`),
  ];
}

// The sets that are enriched for a term with all these words, each at the start of one of its own.
function setsWithTerm(words) {
  const spaced = (name) => ` ${name.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim()}`;
  const wanted = words.map(spaced).filter((word) => word.trim());
  if (wanted.join("").length < 3) return [];
  const matches = ({ term, name }) => wanted.every((word) => spaced(`${name} ${term}`).includes(word));
  const found = KINDS.flatMap((kind) => DATA.views[kind].terms.filter(matches).map((term) => ({ kind, number: term.set, ...term })));
  if (!found.length) return [];
  const seen = new Set(); // the terms come best first
  const best = found.filter((term) => !seen.has(idOf(term)) && seen.add(idOf(term)));
  const columns = [["Set", (set) => [setLink(set), cautionOf(set)], "whole"], ...TERM_COLUMNS];
  return [
    note(`The best matching term of each set that has one at FDR ≤ ${DATA.significant}. Saving gives all ${count(found.length)} matches.`),
    table(`Sets with ${words.join(" ")}`, best, columns, () => found.map(({ number, ...term }) => term), { sortable: true, tall: true }),
  ];
}

function setNumbered(query) {
  const [, kind, number] = query.toLowerCase().match(/^([a-z]+)[\s_-]*(\d+)$/) ?? [];
  const set = { kind, number: Number(number) };
  return exists(set) ? [html("p", {}, "Open ", setLink(set), ` (${aboutSet(set)}).`)] : [];
}

function search(typed) {
  const query = genesNamed(typed).length ? typed : typed.trim();
  if (!query) return null;
  const words = wordsOf(query);
  const [genes, sets] = [oneGene(query), [...setNumbered(query), ...setsWithTerm(words)]];
  // A term may hold a gene's name, as "MHC class II" does, and is then no list of genes.
  const isList = !genes.length && (!sets.length || words.every((word) => genesNamed(word).length));
  const parts = [...(isList ? severalGenes(words) : genes), ...sets];
  return parts.length ? parts : html("p", {}, `No analysed gene${DATA.enriched ? " or significant term" : ""} matches “${typed}”.`);
}

function equipSearch() {
  const box = byId("search");
  let typing = false; // a search is one step in the history, however many keys it takes
  box.addEventListener("input", () => {
    go({ place: "genes", find: box.value }, { replace: typing && STATE.place === "genes" });
    typing = true;
  });
  box.addEventListener("blur", () => (typing = false));
  box.classList.add("live");
  box.refresh = () => {
    if (box.value !== (STATE.find ?? "")) [box.value, typing] = [STATE.find ?? "", false];
  };
  byId("found").append(following(() => STATE.find, () => search(STATE.find ?? "")));
}
