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
