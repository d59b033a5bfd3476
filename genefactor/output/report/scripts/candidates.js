// The genes that follow a named trait best, beside their place in a module.

function candidateTable(trait) {
  const rows = DATA.candidates.filter((row) => row.trait === trait);
  const rowOf = new Map(GENES.map(({ gene }, row) => [gene, row]));
  const { levels = [], reference } = traitNamed(trait) ?? {};
  const inModule = (words) => (row) => (row.module ? words(row) : "");
  const columns = [
    ["Gene", ({ gene }) => geneLink(rowOf.get(gene))],
    [levels.length > 2 ? "Multiple r" : "r", ({ effect }) => fixed(effect), "number"],
    ["FDR", ({ fdr }) => pCell(fdr), "number"],
    levels.length && ["Differs most in", ({ level, level_effect }) => level && `${level_effect > 0 ? "↑" : "↓"} ${level}`, "whole"],
    ["Module", ({ module: number }) => html("td", { class: "one-line", style: "--width: 19rem", "data-sort": number || "" }, moduleCell(number), " ", number > 0 && html("small", {}, aboutSet({ kind: "module", number })))],
    ["Hub rank", inModule((row) => count(row.hub_rank)), "number"],
    ["Membership", inModule((row) => fixed(row.membership)), "number"],
  ].filter(Boolean);
  const found = rows.filter(({ fdr }) => fdr <= DATA.significant).length;
  const passing = found === rows.length ? "All" : found ? `The first ${found}` : "None";
  return [
    note(`The ${rows.length} genes that follow “${trait}” best; candidates.tsv has every gene. ${passing} of these pass FDR ${DATA.significant}. `,
      reference && `Arrows compare a level with “${reference}”. `, DATA.design),
    table(`Candidates for ${trait}`, rows, columns, () => rows, { sortable: true, tall: true }),
  ];
}

function candidates() {
  const names = [...new Set(DATA.candidates.map(({ trait }) => trait))];
  const wanted = () => chosen("candidates", names);
  return [
    names.length > 1 && html("p", { class: "controls screen" }, "For", choice("Trait of the candidates", "candidates", names.map((name) => [name, name]))),
    following(wanted, () => candidateTable(wanted())),
  ];
}
