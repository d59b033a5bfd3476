// Genes: their names and links, and finding one by name. A gene is its row in GENES.

const GENES = DATA.genes;

// How names are compared: in any case, and Ensembl ids without their version.
const folded = (name) => name.toLowerCase().replace(/^(ens\w+)\.\d+$/, "$1");

function indexByName(rows) {
  const index = new Map();
  rows.forEach(({ gene, symbol }, row) => {
    for (const name of new Set([gene, symbol].filter(Boolean).map(folded))) index.set(name, [...(index.get(name) ?? []), row]);
  });
  return index;
}

let indexes;
const index = () => (indexes ??= { genes: indexByName(GENES), dropped: indexByName(DATA.dropped) });

// The genes of that name, one that is spelt exactly so first.
function genesNamed(name) {
  return [...(index().genes.get(folded(name)) ?? [])].sort((a, b) => (GENES[b].gene === name) - (GENES[a].gene === name));
}

const nameOf = (gene) => GENES[gene].symbol || GENES[gene].gene;
const geneNames = (gene) => ({ gene: GENES[gene].gene, ...("symbol" in GENES[gene] && { symbol: GENES[gene].symbol }) });
const geneAddress = (gene) => addressOf({ place: "genes", find: genesNamed(nameOf(gene)).length > 1 ? GENES[gene].gene : nameOf(gene) });
const geneLink = (gene) => html("a", { href: geneAddress(gene) }, nameOf(gene));
