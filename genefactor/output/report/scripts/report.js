// A run's page, put together.

// The sets of other kinds that share the most genes with this one.
function overlapping(set) {
  const own = new Set(membersOf(set).map(({ row }) => row));
  const parts = KINDS.filter((kind) => kind !== set.kind).flatMap((kind) => {
    const shared = setsOf(kind).map((other) => ({ ...other, genes: 0 }));
    for (const member of DATA.views[kind].members) shared[member.set - 1].genes += own.has(member.row);
    const large = shared.filter((other) => other.genes >= Math.max(3, 0.2 * Math.min(own.size, summaryOf(other).size)));
    const links = large.sort((a, b) => b.genes - a.genes).slice(0, 5).map((other, i) =>
      [i > 0 && ", ", filled(setLink(other, `${other.number}`), { title: aboutSet(other) }, []), `\u00a0(${other.genes})`]);
    return links.length ? [[`${kind}${links.length > 1 ? "s" : ""} `, links]] : [];
  });
  return parts.length > 0 && [" Genes in common with ", parts.map((part, i) => [i > 0 && "; ", part]), "."];
}

const isDrawn = ({ kind, number }) => number <= DATA.views[kind].networks.length;

function facts(set) {
  const { size, variance_explained: explained, confidence } = summaryOf(set);
  return [
    `${count(size)} genes.`,
    set.kind === "module" && ` The eigengene explains ${percent(explained)} of their variance. Confidence ${fixed(confidence)}.`,
    set.kind === "program" && ` It explains ${fixed(100 * explained, 1)}% of the variance of all genes.`,
    overlapping(set),
    !isDrawn(set) && ` Only the first ${DATA.views[set.kind].networks.length} ${set.kind}s are drawn here; genefactor.plot draws any.`,
  ];
}

// Fills the element of that id, if the page has it.
function fill(id, content) {
  if (byId(id)) filled(byId(id), {}, [content()]);
}

for (const part of document.querySelectorAll("[data-kind]")) {
  part.classList.add("live");
  part.refresh = () => (part.hidden = part.dataset.kind !== openKind());
}
for (const holder of document.querySelectorAll("[data-tabs]")) holder.append(kindTabs(holder.dataset.tabs));
equipTables((name) => DATA.views[name.replace(/s$/, "")].summary);
fill("panel", () => setPanel(facts, (set) => isDrawn(set) && [hubNetwork(set), hubExpression(set), byTrait(set)]));
fill("trait-tests", () => following(openKind, () => traitTable(openKind())));
fill("level-map", levelMap);
fill("candidate-genes", candidates);
fill("relations", () => following(openKind, () => relations(openKind())));
equipSearch();
equipFigures(checkChart);
followAddress();
