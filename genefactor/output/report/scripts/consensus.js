// A consensus's page, put together.

function strengthTable(set) {
  const rows = DATA.strength.filter(({ module }) => module === set.number);
  const columns = [
    ["Run", ({ run }) => run],
    ["Genes", ({ genes }) => count(genes), "number"],
    ["Mean r", ({ mean_r }) => fixed(mean_r), "number"],
    ["Edges that hold", ({ edges_holding }) => (Number.isNaN(edges_holding) ? "" : percent(edges_holding)), "number"],
  ];
  return titled("In each run", table(`${titleOf(set)} in each run`, rows, columns, () => rows), "Mean r is the mean correlation among the module's genes that the run has.");
}

function facts(set) {
  const { size, runs } = summaryOf(set);
  return `${count(size)} genes. Most of its edges hold in ${counted(runs, "run")}.`;
}

if (KINDS.length) {
  const parts = (set) => [set.number <= DATA.views.module.networks.length && hubNetwork(set), strengthTable(set)];
  byId("panel").append(...setPanel(facts, parts));
}
equipSearch();
followAddress();
