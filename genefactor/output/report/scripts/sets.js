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
const fileOf = (kind, table) => (kind === "module" ? table : `${kind}_${table}`);
const asRow = (kind, table, { set, ...row }) => declared(fileOf(kind, table), { [kind]: set, ...row });

// Its best term, or else its first genes. A caution comes first, where no lack of room cuts it off.
function aboutSet(set) {
  const { label, hubs, top_genes, caution } = summaryOf(set);
  return sentences(caution && `[${caution}]`, label ? label.split("; ")[0] : (hubs ?? top_genes).split(", ").slice(0, 3).join(", "));
}

const cautionOf = (set) => summaryOf(set).caution && [" ", html("span", { class: "chip caution" }, summaryOf(set).caution)];
const cautionText = (set) => summaryOf(set).caution?.split("; ").filter(Boolean).map((word) => `Caution (${word}): it ${DATA.cautions[word]}.`).join(" ");
const shortLink = (set) => [setLink(set, `${set.number}`), cautionOf(set)];
const signedName = ({ row, weight }) => `${nameOf(row)}${weight < 0 ? " ↓" : ""}`;
const moduleCell = (number) => (number ? shortLink({ kind: "module", number }) : "none");

// The address's set, which this run may not have, or else the first. Its number may be "all".
function openSet() {
  const [, kind = KINDS[0], number = 1] = STATE.set?.match(SET_NAME) ?? [];
  return { kind, number: number === "all" ? number : Number(number) };
}

const exists = (set) => KINDS.includes(set.kind) && summaryOf(set) !== undefined;
const openKind = () => (KINDS.includes(openSet().kind) ? openSet().kind : KINDS[0]);
const LAST_OPEN = {}; // of each kind

// The switch between the kinds, at a place on the page. Each returns to the set that it left.
function kindTabs(place) {
  const tab = (kind) => html("a",
    { href: addressOf({ place, set: LAST_OPEN[kind] ?? `${kind}-1` }), "aria-current": kind === openKind() && "true" },
    `${capital(kind)}s `, html("small", {}, count(DATA.views[kind].summary.length)));
  return following(openSet, () => {
    if (exists(openSet())) LAST_OPEN[openKind()] = idOf(openSet());
    return KINDS.length > 1 && html("p", { class: "tabs screen" }, KINDS.map(tab));
  });
}

// The panel that shows one gene set, and the controls that choose it.

// `facts(set)` is the line under its heading, and `parts(set)` are its figures and tables.
function setPanel(facts, parts) {
  function article(set) {
    const { label, caution, mean_expression: level } = summaryOf(set);
    return html("article", { class: "module" },
      html("h3", {}, titleOf(set), label && `: ${label}`),
      caution && html("p", { class: "warning" }, cautionText(set)),
      note(facts(set), Number.isFinite(level) && ` Mean expression ${fixed(level)}.`),
      html("div", { class: "figures" }, parts(set), DATA.enriched && topTerms(set), regulators(set), genome(set), geneLists(set)));
  }
  function articles() {
    const { kind, number } = openSet();
    if (number === "all" && KINDS.includes(kind)) return setsOf(kind).map(article);
    if (exists(openSet())) return article(openSet());
    return html("p", { class: "warning" }, `There is no ${kind} ${number}: this page has ${counted(DATA.views[kind]?.summary.length ?? 0, kind)}.`);
  }
  const panel = following(openSet, articles);
  panel.id = "module-panel";
  return [following(openKind, () => setChooser(openKind())), panel];
}

function setChooser(kind) {
  const sets = setsOf(kind);
  if (sets.length === 1) return null;
  const open = (set) => go({ set, place: set });
  function step(by) {
    const { number } = openSet();
    open(idOf(sets.at(exists(openSet()) ? (number - 1 + by) % sets.length : Math.min(by, 0))));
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
  ["Term", ({ term, name, genes, symbols = genes }) => html("span", { title: symbols?.replaceAll(",", ", ") }, name || term, " ", name && name !== term && html("small", {}, term)), "prose"],
  ["Genes", ({ overlap, term_size }) => `${overlap}/${term_size}`, "number"],
  ["Fold", ({ fold }) => fixed(fold, 1), "number"],
  ["FDR", ({ fdr }) => pCell(fdr), "number"],
];

function topTerms(set) {
  const terms = DATA.views[set.kind].topTerms.filter((term) => term.set === set.number);
  if (!terms.length) return titled("Top terms", null, "No term is significant.");
  const records = () => terms.map((term) => asRow(set.kind, "enrichment", term));
  const file = `${fileOf(set.kind, "enrichment")}.tsv`;
  const which = set.kind === "program" ? "rising with the program" : `in the ${set.kind}`;
  const weak = summaryOf(set).label === (summaryOf(set).locus ?? "") && "None is strong enough for a label.";
  const caption = sentences(weak, `Genes: ${which}, out of the term's analysed genes. Terms that repeat a better one are in ${file}.`);
  return titled("Top terms", table(`${titleOf(set)} terms`, terms, TERM_COLUMNS, records), caption);
}

function regulators(set) {
  const rows = DATA.regulators.filter((row) => row.kind === set.kind && row.set === set.number);
  const columns = [
    ["Regulator", ({ regulator }) => (genesNamed(regulator).length ? geneLink(genesNamed(regulator)[0]) : regulator)],
    ["Targets", ({ overlap }) => count(overlap), "number"],
    ["Fold", ({ fold }) => fixed(fold, 1), "number"],
    ["FDR", ({ fdr }) => pCell(fdr), "number"],
    ["r", ({ correlation }) => fixed(correlation), "number"],
  ];
  const caption = `Those with the most significant share of targets here; regulators.tsv has all. r is the correlation of the regulator's own expression with the ${WORDS[set.kind].score}.`;
  return rows.length > 0 && titled("Regulators", table(`${titleOf(set)} regulators`, rows, columns, () => rows), caption);
}

// Each gene lies at its rank along the genome, so a chromosome is as wide as it has genes.
function genome(set) {
  const { places, chromosomes } = DATA.genome;
  const members = membersOf(set).filter(({ row }) => places[row] >= 0);
  if (!members.length) return null;
  const { weight } = WORDS[set.kind];
  const drawing = chart("Along the chromosomes", (width) => {
    const [left, bottom] = [48, 130];
    const y = scale([0, ...members.map((member) => member.weight)], bottom, 4);
    const x = (place) => left + ((width - left) * place) / chromosomes.at(-1).end;
    let taken = 0;
    const bands = chromosomes.map(({ chromosome: name, end }, i) => {
      const start = x(i ? chromosomes[i - 1].end : 0);
      const [middle, half] = [(start + x(end)) / 2, widthOf(name) / 2];
      const isNamed = middle - half > taken + 2 && middle + half < width;
      if (isNamed) taken = middle + half;
      return [i % 2 === 0 && svg("rect", { x: start, y: 0, width: x(end) - start, height: bottom, class: "band" }), isNamed && text(middle, bottom + 10, name, "middle", { class: "tick" })];
    });
    const ticks = y.ticks.map((tick) => [line(left, y(tick), width, y(tick), { class: "grid" }), text(left - 5, y(tick), y.label(tick), "end", { class: "tick" })]);
    const dots = members.map((member) => dot(x(places[member.row]), y(member.weight), nameOf(member.row), { r: 2 }));
    return [bottom + 20, bands, ticks, text(-bottom / 2, 8, capital(weight), "middle", { transform: "rotate(-90)" }), dots];
  });
  const { locus } = summaryOf(set);
  const caption = sentences(`The ${count(members.length)} genes with a known position.`, locus && `They gather on ${locus}, as the genes of a copy-number change or of a gene cluster do.`);
  return figure({ heading: "Along the chromosomes", title: `${titleOf(set)} along the chromosomes`, caption, drawing });
}

// A set's genes, to read, copy or save. Each list has its own buttons and its own file.

function geneLists(set) {
  const members = membersOf(set);
  const core = set.kind === "module" ? members.filter(({ row }) => GENES[row].core) : [];
  const lists = set.kind === "program"
    ? { "rising genes": members.filter(({ weight }) => weight > 0), "falling genes": members.filter(({ weight }) => weight < 0) }
    : { genes: members, "core genes": core.length < members.length ? core : [] };
  return html("figure", { class: "wide" },
    Object.entries(lists).map(([name, own]) => own.length > 0 && geneList(set, name, own)),
    html("figcaption", { class: "controls" }, `By ${WORDS[set.kind].weight}.`, lists["core genes"]?.length > 0 && " The core is the module's tight part.",
      "symbol" in GENES[0] && choice("Names", "names", [["", "as symbols"], ["ids", "as ids"]])));
}

function memberRecord({ kind }, { row, ...member }) {
  return kind === "program" ? declared("programs", { program: member.set, ...member, ...geneNames(row) }) : GENES[row];
}

function geneList(set, name, members) {
  const names = () => members.map(({ row }) => (STATE.names === "ids" ? GENES[row].gene : nameOf(row)));
  const status = html("span", { role: "status", class: "screen" });
  const box = following(() => [STATE.names, STATE.find], () => {
    const sought = new Set(wordsOf(STATE.find ?? "").flatMap(genesNamed));
    const found = members.filter(({ row }) => sought.has(row));
    status.textContent = found.length ? `Holds ${found.length > 3 ? `${count(found.length)} of the searched genes` : found.map(({ row }) => nameOf(row)).join(", ")}.` : "";
    return html("p", { class: "genes" }, names().map((shown, i) => [html("span", { class: sought.has(members[i].row) && "sought" }, shown), " "]));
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
  const title = `${titleOf(set)} ${name}`;
  const buttons = saveButtons(tsvButton(title, () => members.map((member) => memberRecord(set, member))), button("Copy", copy, { "aria-label": `Copy ${title}` }));
  return [html("div", { class: "tools" }, html("h4", {}, `${capital(name)} (${count(members.length)}) `, html("small", {}, status)), buttons), box];
}

// A set's first genes: their network and their expression.

// The genes lie evenly on a ring, so that labels never collide.
function hubNetwork(set) {
  const { ring, a, b, codes } = DATA.views[set.kind].networks[set.number - 1];
  const hubs = membersOf(set).slice(0, ring.length);
  const edges = [...codes].map((code, i) => ({ a: a[i], b: b[i], r: correlationOf(code) }));
  const places = hubs.map((_, i) => (2 * Math.PI * (ring.indexOf(i) + 0.5)) / ring.length).map((angle) => [Math.sin(angle), Math.cos(angle)]);
  const strengths = edges.map(({ r }) => Math.abs(r));
  const [weakest, strongest] = [Math.min(...strengths), Math.max(...strengths)];
  const look = (r) => ({ class: r < 0 ? "edge negative" : "edge", "stroke-width": 0.6 + (1.8 * (Math.abs(r) - weakest)) / (strongest - weakest || 1) });
  const { first, weight } = WORDS[set.kind];
  const drawing = chart("Hub network", (width) => {
    const room = roomFor(hubs.map(signedName), 0.26 * width);
    const [across, down] = [Math.min(width / 2 - room - 12, 150), 122];
    const at = (i) => [width / 2 + across * places[i][0], down + 18 - down * places[i][1]];
    const nodes = hubs.map((hub, i) => {
      const [[x, y], side] = [at(i), places[i][0] < 0 ? -1 : 1];
      const label = text(x + 11 * side, y - 7 * places[i][1], signedName(hub), side < 0 ? "end" : "start", { room });
      const circle = dot(x, y, `${nameOf(hub.row)}: rank ${i + 1}, ${weight} ${fixed(hub.weight)}`, { r: 9 - 0.3 * i, class: "node" });
      return svg("a", { class: "gene", href: geneAddress(hub.row) }, circle, label);
    });
    const widths = edges.length ? [weakest, strongest].map((r) => [stroke(look(r)), `r = ${fixed(r, strongest < 0.2 ? 3 : 2)}`]) : [];
    const negative = edges.some(({ r }) => r < 0) && [stroke(look(-strongest)), "negative"];
    const [height, legend] = key([...widths, negative], 2 * down + 32, width);
    return [height, edges.map(({ a, b, r }) => line(...at(a), ...at(b), look(r))), nodes, legend];
  });
  const heading = set.kind === "program" ? "Network of top genes" : "Hub network";
  const caption = `The first ${hubs.length} ${first}, sized by rank, each with its 3 strongest edges among them.${hubs.some((hub) => hub.weight < 0) ? " ↓ falls as the rest rise." : ""}`;
  return figure({ heading, title: `${titleOf(set)}: ${heading.toLowerCase()}`, caption, drawing });
}

function hubExpression(set) {
  const { genes, shades } = DATA.views[set.kind].heatMaps[set.number - 1];
  const first = membersOf(set).slice(0, genes);
  const order = range(genes).sort((a, b) => (first[a].weight < 0) - (first[b].weight < 0));
  const names = order.map((i) => nameOf(first[i].row));
  const samples = shades.length / genes;
  const drawing = chart("Expression", (width) => {
    const [room, step] = [roomFor(names, 0.3 * width), Math.min(26, 272 / genes)];
    const box = { x: room + 5, y: 0, width: width - room - 5, height: step * genes };
    const map = cells(genes, samples, (row, column) => shades[order[row] * samples + column] / 127, box);
    const labels = names.map((name, i) => text(room, step * (i + 0.5), name, "end", { room }));
    return [box.height + 24, map, labels, colourKey(Math.min(box.x, width - 270), box.height + 16, DATA.heatLimit, "standard deviations")];
  });
  const caption = `The first ${genes} ${WORDS[set.kind].first} in ${samples} ${DATA.unit}, from low to high ${WORDS[set.kind].score}.`;
  return figure({ heading: "Expression", title: `${titleOf(set)}: expression`, caption, drawing });
}
