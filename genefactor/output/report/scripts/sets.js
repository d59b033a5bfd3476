// Gene sets: their names, their links, and which is open. A set is { kind, number }.

const KINDS = Object.keys(DATA.views);
const WORDS = {
  module: { score: "eigengene", first: "hubs", weight: "membership" },
  submodule: { score: "eigengene", first: "hubs", weight: "membership" },
  program: { score: "activity", first: "genes", weight: "weight" },
};

const idOf = ({ kind, number }) => `${kind}-${number}`;
const titleOf = ({ kind, number }) => `${capital(kind)} ${number}`;
const summaryOf = ({ kind, number }) => DATA.views[kind].summary[number - 1];
const membersOf = ({ kind, number }) => DATA.views[kind].members.filter((member) => member.set === number);
const setsOf = (kind) => DATA.views[kind].summary.map((_, i) => ({ kind, number: i + 1 }));
const drawnSets = (kind) => setsOf(kind).slice(0, DATA.views[kind].networks.length);
const setAddress = (set, trait) => addressOf({ place: idOf(set), trait });
const setLink = (set, words = `${set.kind} ${set.number}`) => html("a", { href: setAddress(set) }, words);

// Its best term, or else its first genes.
function aboutSet(set) {
  const { label, hubs, top_genes } = summaryOf(set);
  return label ? label.split("; ")[0] : (hubs ?? top_genes).split(", ").slice(0, 3).join(", ");
}

const moduleCell = (number) => (number ? setLink({ kind: "module", number }, `${number}`) : "none");

// The address's set, or the first if it names none of this run. Its number may be "all".
function openSet() {
  const [, kind, number] = STATE.set?.match(SET_NAME) ?? [];
  if (!KINDS.includes(kind)) return { kind: KINDS[0], number: 1 };
  return { kind, number: number === "all" ? number : DATA.views[kind].summary[number - 1] ? Number(number) : 1 };
}

const openKind = () => openSet().kind;

// The switch between the kinds, at a place on the page.
function kindTabs(place) {
  const tab = (kind) => html("a",
    { href: addressOf({ place, set: `${kind}-1` }), "aria-current": kind === openKind() && "true" },
    `${capital(kind)}s `, html("small", {}, count(DATA.views[kind].summary.length)));
  return following(openKind, () => KINDS.length > 1 && html("p", { class: "tabs screen" }, KINDS.map(tab)));
}

// The panel that shows one gene set, and the controls that choose it.

// `facts(set)` is the line under its heading, and `parts(set)` are its figures and tables.
function setPanel(facts, parts) {
  const article = (set) => html("article", { class: "module" },
    html("h3", {}, titleOf(set), summaryOf(set).label && `: ${summaryOf(set).label}`),
    note(facts(set)),
    html("div", { class: "figures" }, parts(set), DATA.enriched && topTerms(set), geneList(set)));
  const shown = () => (openSet().number === "all" ? setsOf(openKind()) : [openSet()]);
  const panel = following(openSet, () => shown().map(article));
  panel.id = "module-panel";
  return [following(openKind, () => setChooser(openKind())), panel];
}

function setChooser(kind) {
  const sets = setsOf(kind);
  if (sets.length === 1) return null;
  const open = (set) => go({ set, place: set });
  function step(by) {
    const { number } = openSet();
    open(idOf(sets.at(number === "all" ? Math.min(by, 0) : (number - 1 + by) % sets.length)));
  }
  const options = sets.map((set) => [idOf(set), `${titleOf(set)}: ${aboutSet(set).slice(0, 70)}`]);
  return html("p", { class: "controls chooser screen" },
    button("←", () => step(-1), { id: "previous", "aria-label": `Previous ${kind}` }),
    filled(choice(capital(kind), "set", [...options, [`${kind}-all`, `All ${kind}s, for printing`]], open), { id: "module-choice" }, []),
    button("→", () => step(1), { id: "next", "aria-label": `Next ${kind}` }));
}

const titled = (heading, content, caption) =>
  html("figure", { class: "titled" }, html("h4", {}, heading), content, html("figcaption", {}, caption));

const TERM_COLUMNS = [
  ["Term", ({ term, name, genes }) => html("span", { title: genes?.replaceAll(",", ", ") }, name, " ", name !== term && html("small", {}, term))],
  ["Genes", ({ overlap, term_size }) => `${overlap}/${term_size}`, "number"],
  ["Fold", ({ fold }) => fixed(fold, 1), "number"],
  ["FDR", ({ fdr }) => pCell(fdr), "number"],
];

function topTerms(set) {
  const terms = DATA.views[set.kind].topTerms.filter((term) => term.set === set.number);
  if (!terms.length) return titled("Top terms", null, "No term is significant.");
  const records = () => terms.map(({ set: number, ...term }) => ({ [set.kind]: number, ...term }));
  const file = `${set.kind === "module" ? "" : `${set.kind}_`}enrichment.tsv`;
  const which = set.kind === "program" ? "rising with the program" : `in the ${set.kind}`;
  const caption = `Genes: ${which}, out of the term's analysed genes. Terms that repeat a better one are in ${file}.`;
  return titled("Top terms", table(`${titleOf(set)} terms`, terms, TERM_COLUMNS, records), caption);
}

// A set's genes, to read, copy or save.

// The lists that a set offers: [value in the address, title, members].
function listsOf(set) {
  const members = membersOf(set);
  if (set.kind === "program") {
    const falling = members.filter(({ weight }) => weight < 0).reverse();
    const lists = [["", "Rising genes", members.filter(({ weight }) => weight > 0)], ["falling", "Falling genes", falling], ["all", "All genes", members]];
    return falling.length ? lists.filter(([, , own]) => own.length) : [["", "All genes", members]];
  }
  const core = set.kind === "module" ? members.filter(({ row }) => GENES[row].core) : [];
  return [["", "All genes", members], ...(core.length && core.length < members.length ? [["core", "Core genes", core]] : [])];
}

function memberRecord({ kind }, { set, row, weight, ...more }) {
  if (kind === "module") return GENES[row];
  return { [kind]: set, ...geneNames(row), [WORDS[kind].weight]: weight, ...more, module: GENES[row].module };
}

function geneList(set) {
  const lists = listsOf(set);
  const current = () => lists.find(([value]) => value === chosen("list", lists.map(([value]) => value)));
  const names = () => current()[2].map(({ row }) => (STATE.names === "ids" ? GENES[row].gene : nameOf(row)));
  const status = html("span", { role: "status", class: "screen" });
  const box = following(() => [STATE.list, STATE.names], () => {
    status.textContent = "";
    return html("p", { class: "genes" }, names().map((name) => [html("span", {}, name), " "]));
  });
  async function copy() {
    try {
      await navigator.clipboard.writeText(names().map(asText).join("\n"));
      status.textContent = "Copied, one a line.";
    } catch {
      getSelection().selectAllChildren(box);
      status.textContent = "Selected: press Ctrl+C or ⌘C.";
    }
  }
  const save = tsvButton(`${titleOf(set)} genes`, () => current()[2].map((member) => memberRecord(set, member)));
  return html("figure", { class: "wide" },
    html("div", { class: "tools" }, html("h4", {}, `Genes, by ${WORDS[set.kind].weight}`), saveButtons(save)),
    html("p", { class: "controls" },
      choice("Genes to list", "list", lists.map(([value, title, own]) => [value, `${title} (${count(own.length)})`])),
      "symbol" in GENES[0] && choice("Names", "names", [["", "as symbols"], ["ids", "as ids"]]),
      button("Copy", copy, { class: "screen" }), status),
    box);
}

// A set's first genes: their network and their expression.

const EDGES_PER_HUB = 3;

// Hubs are nearly all joined to each other, so each keeps only its strongest edges.
function strongestEdges(codes, size) {
  const edges = new Map();
  for (const a of range(size)) {
    const code = (b) => codes[a * size + b];
    const partners = range(size).filter(code).sort((b, c) => Math.abs(code(c)) - Math.abs(code(b)));
    for (const b of partners.slice(0, EDGES_PER_HUB)) edges.set(`${[a, b].sort()}`, { a, b, r: correlationOf(code(b)) });
  }
  return [...edges.values()];
}

// Even places on a ring, so that labels never collide. Genes swap while that shortens the edges.
function ringPlaces(edges, size) {
  const places = range(size);
  const length = () => edges.reduce((sum, { a, b }) => sum + Math.abs(Math.sin((Math.PI * (places[a] - places[b])) / size)), 0);
  const swap = (a, b) => ([places[a], places[b]] = [places[b], places[a]]);
  let [best, before] = [length(), Infinity];
  while (best < before) {
    before = best;
    for (const a of range(size)) {
      for (const b of range(a)) {
        swap(a, b);
        if (length() < best - 1e-9) best = length();
        else swap(a, b);
      }
    }
  }
  return places.map((place) => (2 * Math.PI * (place + 0.5)) / size).map((angle) => [Math.sin(angle), Math.cos(angle)]);
}

function hubNetwork(set) {
  const codes = DATA.views[set.kind].networks[set.number - 1];
  const hubs = membersOf(set).slice(0, Math.sqrt(codes.length));
  const edges = strongestEdges(codes, hubs.length);
  const places = ringPlaces(edges, hubs.length);
  const strengths = edges.map(({ r }) => Math.abs(r));
  const [weakest, strongest] = [Math.min(...strengths), Math.max(...strengths)];
  const look = (r) => ({ class: r < 0 ? "edge negative" : "edge", "stroke-width": 0.6 + (1.8 * (Math.abs(r) - weakest)) / (strongest - weakest || 1) });
  const { first, weight } = WORDS[set.kind];
  const drawing = chart("Hub network", (width) => {
    const room = roomFor(hubs.map(({ row }) => nameOf(row)), 0.26 * width);
    const [across, down] = [Math.min(width / 2 - room - 12, 150), 122];
    const at = (i) => [width / 2 + across * places[i][0], down + 18 - down * places[i][1]];
    const nodes = hubs.map((hub, i) => {
      const [[x, y], side] = [at(i), places[i][0] < 0 ? -1 : 1];
      const label = text(x + 11 * side, y - 7 * places[i][1], nameOf(hub.row), side < 0 ? "end" : "start", { room });
      const circle = dot(x, y, `${nameOf(hub.row)}: rank ${i + 1}, ${weight} ${fixed(hub.weight)}`, { r: 9 - 0.3 * i, class: "node" });
      return svg("a", { class: "gene", href: geneAddress(hub.row) }, circle, label);
    });
    const widths = edges.length ? [weakest, strongest].map((r) => [stroke(look(r)), `r = ${fixed(r, strongest < 0.2 ? 3 : 2)}`]) : [];
    const negative = edges.some(({ r }) => r < 0) && [stroke(look(-strongest)), "negative"];
    const [height, legend] = key([...widths, negative], 2 * down + 32, width);
    return [height, edges.map(({ a, b, r }) => line(...at(a), ...at(b), look(r))), nodes, legend];
  });
  const heading = set.kind === "program" ? "Network of top genes" : "Hub network";
  const caption = `The first ${hubs.length} ${first}, sized by rank, each with its ${EDGES_PER_HUB} strongest edges among them.`;
  return figure({ heading, title: `${titleOf(set)}: ${heading.toLowerCase()}`, caption, drawing });
}

function hubExpression(set) {
  const { genes, shades } = DATA.views[set.kind].heatMaps[set.number - 1];
  const names = membersOf(set).slice(0, genes).map(({ row }) => nameOf(row));
  const samples = shades.length / genes;
  const drawing = chart("Expression", (width) => {
    const [room, step] = [roomFor(names, 0.3 * width), Math.min(26, 272 / genes)];
    const box = { x: room + 5, y: 0, width: width - room - 5, height: step * genes };
    const map = cells(genes, samples, (row, column) => shades[row * samples + column] / 127, box);
    const labels = names.map((name, i) => text(room, step * (i + 0.5), name, "end", { room }));
    return [box.height + 24, map, labels, colourKey(Math.min(box.x, width - 270), box.height + 16, DATA.heatLimit, "standard deviations")];
  });
  const { first, score } = WORDS[set.kind];
  const caption = `The first ${genes} ${first} in ${samples} ${DATA.unit}, from low to high ${score}.`;
  return figure({ heading: "Expression", title: `${titleOf(set)}: expression`, caption, drawing });
}
