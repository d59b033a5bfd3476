// Every set of a kind against every trait.

// With two levels, the one that a positive effect favours comes first.
function comparedLevels({ effect, highest, lowest }) {
  return lowest && (effect < 0 ? [lowest, highest] : [highest, lowest]).join(" vs ");
}

function strengthCell(set, test) {
  if (!test) return html("td");
  const [kind, arrow] = test.test === "anova" ? ["unsigned", ""] : test.effect > 0 ? ["up", "↑ "] : ["down", "↓ "];
  const shown = percent(test.strength);
  const words = [shown !== "0%" && arrow, shown, test.fdr <= DATA.significant && "*"];
  const link = html("a", { href: setAddress(set, test.trait), title: testSentence(test) }, words);
  return html("td", { class: `shaded ${kind}`, style: `--size:${Math.sqrt(test.strength).toFixed(2)}`, "data-sort": test.strength }, link);
}

function traitTable(kind) {
  const { tests } = DATA.views[kind];
  if (!tests.length) return note(`No ${kind} was tested.`);
  const columns = DATA.traits.flatMap(({ name, levels }) => {
    const own = new Map(tests.filter(({ trait }) => trait === name).map((test) => [test.set, test]));
    if (!own.size) return [];
    const detail = levels.length > 2 ? `${levels.length} levels` : comparedLevels([...own.values()][0]);
    return [[[name, html("small", {}, detail)], (set) => strengthCell(set, own.get(set.number)), "shaded"]];
  });
  const first = (set) => html("td", { "data-sort": set.number }, setLink(set, `${set.number}`), " ", html("small", {}, aboutSet(set)));
  const records = () => tests.map(({ set, ...test }) => ({ [kind]: set, label: summaryOf({ kind, number: set }).label, ...test }));
  const whole = table(`${kind} traits`, drawnSets(kind), [[capital(kind), first], ...columns], records, { sortable: true, kind: "heat" });
  filled(whole.querySelector("table"), { id: "trait-table", style: `--columns: ${columns.length}` }, []);
  return whole;
}
