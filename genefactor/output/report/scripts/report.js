// A run's page: the relations between its sets, the checks, and how the parts are put together.

function relations(kind) {
  const sets = drawnSets(kind);
  const similarity = (a, b) => correlationOf(DATA.views[kind].relations[a * sets.length + b]);
  const order = [...DATA.views[kind].order];
  const value = (row, column) => similarity(order[row], order[column]);
  const heading = `Correlations between ${kind}s`;
  const drawing = matrixChart(heading, {
    sets: order.map((i) => sets[i]),
    columns: order.map((i) => `${i + 1}`),
    value,
    describe: (row, column) => `${capital(kind)}s ${order[row] + 1} and ${order[column] + 1}: ${fixed(value(row, column))}`,
    limit: 1,
    unit: "correlation",
    widest: 22,
  });
  return figure({ heading, drawing, caption: `The ${WORDS[kind].score} of each against that of every other, with similar ${kind}s side by side. A red block is a family.` });
}

// The figures about the samples and the fit.

function qualityChart({ titles, points }) {
  const unusual = points.filter((point) => point.unusual).sort((a, b) => b.y - a.y);
  const flagged = { class: "flagged", r: 3.5 };
  const [across, up] = ["x", "y"].map((axis, i) => ({ values: points.map((point) => point[axis]), title: titles[i] }));
  function draw(x, y, width) {
    let lowest = -Infinity;
    const labels = unusual.map((point) => {
      const side = x(point.x) > width / 2 ? -1 : 1;
      lowest = Math.max(y(point.y), lowest + 13);
      return text(x(point.x) + 7 * side, lowest, point.sample, side < 0 ? "end" : "start", { room: 0.4 * width });
    });
    return [points.map((point) => dot(x(point.x), y(point.y), point.sample, point.unusual ? flagged : {})), labels];
  }
  return xyChart(across, up, draw, () => [unusual.length && [dot(0, 0, null, flagged), "most unusual"]]);
}

function varianceChart(shares, unit) {
  const heights = [...shares].map((share) => 100 * share);
  const [across, up] = [{ values: [0, heights.length + 1], title: unit }, { values: [0, ...heights], title: "Variance explained (%)" }];
  return xyChart(across, up, (x, y) => heights.map((height, i) => {
    const box = { x: x(i + 0.6), y: y(height), width: x(0.8) - x(0), height: y(0) - y(height) };
    return svg("rect", { ...box, class: "bar" }, tip(`${unit} ${i + 1}: ${fixed(height, 1)}%`));
  }));
}

function traceChart({ x: iterations, chains, title }) {
  const look = (chain) => ({ stroke: COLOURS[chain % COLOURS.length] });
  const draw = (x, y) => [
    chains.map((values, chain) => polyline(iterations.map((at, i) => [x(at), y(values[i])]), look(chain))),
    line(x(DATA.checks.burnIn), 8, x(DATA.checks.burnIn), 222, { class: "marker" }),
  ];
  const entries = () => [...chains.map((_, chain) => [stroke(look(chain)), `chain ${chain + 1}`]), [stroke({ class: "marker" }), "end of the burn-in"]];
  return xyChart({ values: iterations, title: "Iteration" }, { values: chains.flatMap((values) => [...values]), title }, draw, entries);
}

function checkChart(name) {
  if (name === "quality") return qualityChart(DATA.checks.quality);
  if (name === "factor-variance") return varianceChart(DATA.checks.variance, "Factor");
  if (name === "module-variance") return varianceChart(DATA.views.module.summary.map((row) => row.variance_explained), "Module");
  return traceChart(DATA.checks.traces[name]);
}

// A run's page, put together.

// The sets of other kinds that share the most genes with this one.
function overlapping(set) {
  const own = new Set(membersOf(set).map(({ row }) => row));
  const parts = KINDS.filter((kind) => kind !== set.kind).flatMap((kind) => {
    const shared = setsOf(kind).map((other) => ({ ...other, genes: 0 }));
    for (const member of DATA.views[kind].members) shared[member.set - 1].genes += own.has(member.row);
    const large = shared.filter((other) => other.genes >= Math.max(3, 0.2 * Math.min(own.size, summaryOf(other).size)));
    const links = large.sort((a, b) => b.genes - a.genes).slice(0, 5).map((other, i) =>
      [i > 0 && ", ", filled(setLink(other, `${other.number}`), { title: aboutSet(other) }, []), cautionOf(other), `\u00a0(${other.genes})`]);
    return links.length ? [[`${kind}${links.length > 1 ? "s" : ""} `, links]] : [];
  });
  return parts.length > 0 && [" Genes in common with ", parts.map((part, i) => [i > 0 && "; ", part]), "."];
}

const isDrawn = ({ kind, number }) => number <= DATA.views[kind].networks.length;

function facts(set) {
  const { size, variance_explained: explained, confidence } = summaryOf(set);
  const falling = set.kind === "program" && membersOf(set).filter(({ weight }) => weight < 0).length;
  return [
    falling ? `${count(size)} genes: ${count(size - falling)} rise with it, and ${count(falling)} fall.` : `${count(size)} genes.`,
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

equipKinds(openKind);
for (const holder of document.querySelectorAll("[data-tabs]")) holder.append(kindTabs(holder.dataset.tabs));
for (const kind of KINDS) DATA.tables[`${kind}s`] = DATA.views[kind].summary;
fill("panel", () => setPanel(facts, (set) => isDrawn(set) && [byTrait(set), hubNetwork(set), hubExpression(set)]));
fill("trait-tests", () => following(openKind, () => traitTable(openKind())));
fill("forest", forests);
fill("level-map", levelMap);
fill("candidate-genes", candidates);
fill("relations", () => following(openKind, () => relations(openKind())));
equipSearch();
equipFigures(checkChart);
followAddress();
