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
  const shown = exact[0] ?? (all.length === 1 && !dropped ? all[0] : undefined);
  const others = all.filter((gene) => gene !== shown);
  const more = others.length > MOST_MATCHES && `and ${count(others.length - MOST_MATCHES)} more`;
  const parts = [shown !== undefined && geneCard(shown), dropped].filter(Boolean);
  if (!others.length) return parts;
  return [...parts, html("p", { class: "controls" }, parts.length ? "Also:" : "Matches:", others.slice(0, MOST_MATCHES).map(geneLink), more)];
}

function severalGenes(names) {
  const genes = [...new Set(names.flatMap(genesNamed))];
  const absent = names.filter((name) => !genesNamed(name).length);
  const unknown = absent.filter((name) => !whyDropped(name));
  if (unknown.length === names.length) return [];
  return [
    genes.length > MOST_LISTED_GENES && note(`The first ${MOST_LISTED_GENES} of ${count(genes.length)} genes.`),
    genes.length > 0 && genesCard(genes.slice(0, MOST_LISTED_GENES)),
    absent.map(whyDropped),
    unknown.length > 0 && html("p", {}, `Not among the analysed genes: ${unknown.join(", ")}.`),
  ];
}

// The sets that are enriched for a term with all these words, each at the start of one of its own.
function setsWithTerm(words) {
  const spaced = (name) => ` ${name.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ").trim()}`;
  const wanted = words.map(spaced).filter((word) => word.trim());
  if (wanted.join("").length < 3) return [];
  const matches = ({ term, name }) => wanted.every((word) => spaced(`${name} ${term}`).includes(word));
  const found = KINDS.flatMap((kind) => DATA.views[kind].terms.filter(matches).map(({ set, ...term }) => ({ kind, number: set, ...term })));
  if (!found.length) return [];
  const seen = new Set(); // the terms come best first
  const best = found.filter((term) => !seen.has(idOf(term)) && seen.add(idOf(term)));
  const columns = [["Set", (set) => setLink(set), "whole"], ...TERM_COLUMNS];
  return [
    note(`The best matching term of each set that has one at FDR ≤ ${DATA.significant}. Saving gives all ${count(found.length)} matches.`),
    table(`Sets with ${words.join(" ")}`, best, columns, () => found, { sortable: true, tall: true }),
  ];
}

function setNumbered(query) {
  const [, kind, number] = query.toLowerCase().match(/^([a-z]+)[\s_-]*(\d+)$/) ?? [];
  const set = { kind, number: Number(number) };
  return KINDS.includes(kind) && summaryOf(set) ? [html("p", {}, "Open ", setLink(set), ` (${aboutSet(set)}).`)] : [];
}

function search(typed) {
  const query = genesNamed(typed).length ? typed : typed.trim();
  if (!query) return null;
  const words = [...new Set(query.split(/[\s,;]+/).filter(Boolean))];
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
