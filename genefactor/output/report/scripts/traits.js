// Sets against traits: one set's plot with its test, all sets in a table, a forest or a map, and genes.
// A trait's `cells` are its levels or, for a number, its stretches within each group.

const MOST_UNSORTED_LEVELS = 8;
const LEVEL_LIMIT = 2; // standard deviations
const traitNamed = (name) => DATA.traits.find((trait) => trait.name === name);
const levelName = ({ name, size }) => `${name} (${count(size)})`;
const smallestLarge = ({ cells }) => Math.min(3, ...cells.filter(({ large }) => large).map(({ size }) => size));
const ofTrait = (set, trait) => DATA.views[set.kind].byTrait[DATA.traits.indexOf(trait)];
const mean = (values) => sum(values) / values.length;

// The trait's cells, each with its position, the set's mean in it, and whether it differs from the rest.
function cellsOf(set, trait) {
  const [{ means, marked }, first] = [ofTrait(set, trait), (set.number - 1) * trait.cells.length];
  return trait.cells.map((cell, i) => ({ ...cell, position: i, mean: means[first + i], marked: marked[first + i] }));
}

function pointsOf(set, trait) {
  const { scores, scoreStep } = DATA.views[set.kind];
  return DATA.samples
    .map((sample, i) => ({ sample, value: trait.values[i], cell: trait.cellOf[i], subject: DATA.subjects[i], score: scores[set.number - 1][i] * scoreStep }))
    .filter(({ cell }) => cell >= 0);
}

// Against a number or, for an interaction, by group: each subject's line, under the groups' means.
function byNumber(set, trait, score) {
  const [points, cells] = [pointsOf(set, trait), cellsOf(set, trait)];
  const colour = (group) => COLOURS[group % COLOURS.length];
  const paths = (trait.follows ? [...grouped(points, (point) => `${point.subject} ${cells[point.cell].group}`).values()] : []).map((own) => ({
    group: cells[own[0].cell].group,
    path: [...grouped(own, ({ cell }) => cell).values()].map((alike) => [mean(alike.map((p) => p.value)), mean(alike.map((p) => p.score))]).sort((a, b) => a[0] - b[0]),
  }));
  const means = trait.bends ? [...grouped(cells, ({ group }) => group)] : [];
  const thick = (group) => ({ stroke: trait.groups.length ? colour(group) : "#1c2530", "stroke-width": 2.5 });
  const thin = (group) => ({ stroke: colour(group), "stroke-opacity": 0.4 });
  const draw = (x, y) => [
    paths.map(({ group, path }) => polyline(path.map(([at, height]) => [x(at), y(height)]), { class: "subject", ...thin(group) })),
    points.map((point) => dot(x(point.value), y(point.score), point.sample, { style: `fill:${colour(cells[point.cell].group)}`, r: paths.length ? 1.6 : 2.6 })),
    means.map(([group, own]) => polyline(own.map((cell) => [x(cell.x), y(cell.mean)]), { class: "course", ...thick(group) })),
  ];
  const entries = () => [...means.map(([group]) => [stroke(thick(group)), trait.groups[group] ?? "mean"]), paths.length && [stroke({ stroke: "#93a1b0" }), "a subject"]];
  const across = { values: points.map(({ value }) => value), title: trait.axis };
  if (trait.ticks.length) Object.assign(across, { values: [-0.3, trait.ticks.length - 0.7], names: trait.ticks });
  return xyChart(across, { values: [...points.map((point) => point.score), ...means.flatMap(([, own]) => own.map((cell) => cell.mean))], title: score }, draw, entries);
}

// Levels that are too small for a mean come last and grey, as "stands out" passes over them.
function byLevel(set, trait, score) {
  const [points, levels] = [pointsOf(set, trait), cellsOf(set, trait)];
  const many = levels.length > MOST_UNSORTED_LEVELS;
  levels.sort((a, b) => b.large - a.large || (many ? b.mean - a.mean : 0));
  const rowOf = new Map(levels.map(({ position }, row) => [position, row]));
  return chart(`${score} by ${trait.name}`, (width) => {
    const [room, step] = [roomFor(levels.map(levelName), 0.4 * width), Math.max(14, Math.min(60, 220 / levels.length))];
    const x = scale([...points.map((point) => point.score), ...levels.map((level) => level.mean)], room + 10, width - 12);
    const y = (row) => step * (row + 0.5);
    const dots = points.map((point, i) => {
      const [row, jitter] = [rowOf.get(point.cell), 0.6 * step * (((i * 0.618034) % 1) - 0.5)];
      return dot(x(point.score), y(row) + jitter, point.sample, { class: levels[row].large ? "dot" : "dot faint" });
    });
    const rows = levels.map((level, row) => [
      text(room, y(row), levelName(level), "end", { room, class: level.large ? "level" : "tick" }),
      level.large && line(x(level.mean), y(row) - 0.4 * step, x(level.mean), y(row) + 0.4 * step, { class: "mean" }),
    ]);
    const small = levels.some(({ large }) => !large) && [dot(0, 0, null, { class: "dot faint" }), `under ${smallestLarge(trait)} ${DATA.unit}: not ranked`];
    const bottom = step * levels.length;
    const [height, legend] = key([[line(0, -6, 0, 6, { class: "mean" }), "mean"], small], bottom + 36, width);
    return [height, bottomAxis(x, 0, bottom, (room + width) / 2, score), dots, rows, legend];
  });
}

// At each time of these cases, which come in order: how many are at risk, and the share left without an event.
function kaplanMeier(cases) {
  let [atRisk, share] = [cases.length, 1];
  return [...grouped(cases, ({ time }) => time)].map(([time, own]) => {
    const events = sum(own.map(({ event }) => event));
    const step = { time, at_risk: atRisk, events, censored: own.length - events, survival: (share *= 1 - events / atRisk) };
    atRisk -= own.length;
    return step;
  });
}

// The curves of the halves with a low and a high score. One bit for each case says which is its own.
function survivalCurves(set, trait) {
  const [{ high }, first] = [ofTrait(set, trait), (set.number - 1) * Math.ceil(trait.cases.length / 8)];
  const half = (bit) => kaplanMeier(trait.cases.filter((_, i) => ((high[first + (i >> 3)] >> (7 - (i & 7))) & 1) === bit));
  return [{ name: "Low", colour: colourOf(-1), steps: half(0) }, { name: "High", colour: colourOf(1), steps: half(1) }];
}

function bySurvival(curves, trait, score) {
  return chart(`Survival by ${score.toLowerCase()}`, (width) => {
    const [left, top, bottom] = [62, 8, 200];
    const [x, y] = [scale([0, trait.cases.at(-1).time], left, width - 14), scale([0, 100], bottom, top)];
    const side = y.ticks.map((tick) => [line(left, y(tick), width - 14, y(tick), { class: "grid" }), text(left - 5, y(tick), y.label(tick), "end", { class: "tick" })]);
    const drawn = curves.map(({ name, colour, steps }, i) => {
      const stairs = steps.flatMap(({ time, survival }, j) => [[x(time), y(100 * (steps[j - 1]?.survival ?? 1))], [x(time), y(100 * survival)]]);
      const censored = steps.filter((step) => step.censored).map(({ time, survival }) => `M${x(time).toFixed(1)} ${(y(100 * survival) - 3).toFixed(1)}v6`);
      const row = bottom + 62 + 15 * i;
      const atRisk = x.ticks.map((tick) => text(x(tick), row, count(steps.find(({ time }) => time >= tick)?.at_risk ?? 0), "middle", { class: "at-risk" }));
      return [
        polyline([[x(0), y(100)], ...stairs], { class: "curve", stroke: colour, "stroke-width": 1.8 }),
        svg("path", { d: censored.join(""), stroke: colour, "stroke-opacity": 0.5 }),
        line(0, row, 12, row, { stroke: colour, "stroke-width": 2.5 }), text(16, row, name, "start"), atRisk,
      ];
    });
    const title = text(-(top + bottom) / 2, 8, "Without the event (%)", "middle", { transform: "rotate(-90)" });
    return [bottom + 88, side, title, bottomAxis(x, top, bottom, (left + width) / 2, trait.name), text(0, bottom + 46, "At risk", "start", { class: "tick" }), drawn];
  });
}

const hazardText = (test) => `${fixed(test.hazard_ratio)} (${fixed(test.hazard_lower)} to ${fixed(test.hazard_upper)})`;

function testSentence(set, test) {
  const isFound = test.fdr <= DATA.significant;
  const size = { correlation: `r = ${fixed(test.effect)}, `, cox: `${count(test.events)} events, hazard ratio ${hazardText(test)} for one standard deviation, ` };
  return sentences(
    isFound || test.sign ? `${capital(test.direction)}${isFound || Number.isNaN(test.fdr) ? "" : ", but not significantly"}.` : Number.isFinite(test.fdr) && "No clear association.",
    `${DATA.testNames[test.test]} on ${count(test.n)} ${test.design === "independent" ? DATA.unit : "subjects"}:`,
    `${size[test.test] ?? ""}${Number.isNaN(test.p_value) ? "no p-value" : `p = ${pValue(test.p_value)}, FDR ${pValue(test.fdr)}`}.`,
    test.test !== "cox" && Number.isFinite(test.strength) && `It explains ${percent(test.strength)} of the variance, beyond chance.`,
    test.explained_by && `“${test.explained_by}” may explain that.`,
    DATA.design,
    cautionText(set),
  );
}

function traitFigure(set, test) {
  const [trait, score] = [traitNamed(test.trait), capital(WORDS[set.kind].score)];
  const shown = (drawing, remark, records) =>
    figure({ heading: `${titleOf(set)} by ${trait.name}`, caption: sentences(testSentence(set, test), DATA.isAdjusted && "The plot is not adjusted.", remark), drawing, records });
  if (trait.plot === "levels") return shown(byLevel(set, trait, score), `Brackets count the ${DATA.unit}.`);
  if (trait.plot === "number") return shown(byNumber(set, trait, score));
  const curves = survivalCurves(set, trait);
  const records = () => curves.flatMap(({ name, steps }) => steps.map((step) => ({ half: name, ...step })));
  return shown(bySurvival(curves, trait, score), "Kaplan-Meier curves of the halves below and above the median, with ticks for censoring. The test uses the score itself.", records);
}

function byTrait(set) {
  const tests = DATA.views[set.kind].tests.filter((test) => test.set === set.number);
  if (!tests.length) return null;
  const wanted = () => chosen("trait", tests.map(({ trait }) => trait));
  const options = tests.map(({ trait, fdr }) => [trait, Number.isNaN(fdr) ? trait : `${trait} (FDR ${pValue(fdr)})`]);
  return html("div", { class: "by-trait" },
    tests.length > 1 && html("p", { class: "controls screen" }, "Trait", choice("Trait", "trait", options)),
    following(wanted, () => traitFigure(set, tests.find(({ trait }) => trait === wanted()))));
}

// Every set of a kind against every trait.

function strengthCell(set, test) {
  if (!test) return html("td");
  const [kind, arrow] = [["down", "↓ "], ["unsigned", ""], ["up", "↑ "]][test.sign + 1];
  const isHazard = test.test === "cox";
  const size = isHazard ? Math.min(1, Math.abs(Math.log(test.hazard_ratio))) : Math.sqrt(test.strength || 0);
  const shown = isHazard ? fixed(test.hazard_ratio) : Number.isNaN(test.strength) ? "·" : percent(test.strength);
  const words = [shown !== "0%" && arrow, shown, test.fdr <= DATA.significant && "*"];
  const link = html("a", { href: setAddress(set, test.trait), pointerenter: () => (link.title = testSentence(set, test)) }, words);
  return html("td", { class: `shaded ${kind}`, style: `--size:${size.toFixed(2)}`, "data-sort": isHazard ? test.hazard_ratio : test.strength || 0 }, link);
}

const testRecords = (kind, tests) => tests.map((test) => asRow(kind, "traits", test));

function traitTable(kind) {
  const { tests } = DATA.views[kind];
  if (!tests.length) return note(`No ${kind} was tested.`);
  const byName = grouped(tests, ({ trait }) => trait);
  const columns = DATA.traits.filter(({ name }) => byName.has(name)).map(({ name, detail }) => {
    const own = new Map(byName.get(name).map((test) => [test.set, test]));
    return [[html("span", { title: name }, name.split(/(?<=[_.:])/).map((part) => [part, html("wbr")])), html("small", {}, detail)], (set) => strengthCell(set, own.get(set.number)), "shaded"];
  });
  const first = (set) => html("td", { "data-sort": set.number, title: aboutSet(set) }, setLink(set, `${set.number}`), " ", html("small", {}, aboutSet(set)));
  const whole = table(`${kind} traits`, drawnSets(kind), [[capital(kind), first], ...columns], () => testRecords(kind, tests), { sortable: true, kind: "heat" });
  filled(whole.querySelector("table"), { id: "trait-table", style: `--columns: ${columns.length}` }, []);
  return whole;
}

// A list of traits under `key` in the address, and what `draw(kind, name)` makes of the chosen one.
function forOneTrait(label, key, names, draw) {
  return [
    names.length > 1 && html("p", { class: "controls screen" }, "Trait", choice(label, key, names.map((name) => [name, name]))),
    following(() => [openKind(), chosen(key, names)], () => draw(openKind(), chosen(key, names))),
  ];
}

function forest(kind, name) {
  const tests = DATA.views[kind].tests.filter(({ trait }) => trait === name).sort((a, b) => b.hazard_ratio - a.hazard_ratio);
  if (!tests.length) return note(`No ${kind} was tested.`);
  const heading = `Hazard ratios of the ${kind}s for ${name}`;
  const sets = tests.map((test) => ({ kind, number: test.set }));
  const look = (isFound) => ({ r: 3.5, class: isFound ? "flagged" : "node" });
  const drawing = chart(heading, (width) => {
    const [left, right, bottom] = [roomFor(sets.map(aboutSet), Math.min(320, 0.35 * width)) + 30, width > 600 ? 140 : 12, 15 * tests.length];
    const ends = [0.75, 1.5, ...tests.flatMap((test) => [test.hazard_lower, test.hazard_upper])];
    const span = Math.max(...ends) / Math.min(...ends);
    const ticks = span > 8 ? [0.01, 0.1, 0.3, 1, 3, 10, 100] : span > 3.5 ? [0.25, 0.5, 1, 2, 4] : [0.5, 0.65, 0.8, 1, 1.25, 1.5, 2, 2.5];
    const x = scale(ends, left + 8, width - right, { bend: Math.log, ticks });
    const rows = tests.map((test, row) => {
      const y = 15 * (row + 0.5);
      return svg("a", { href: setAddress(sets[row], name) },
        text(left - 30, y, aboutSet(sets[row]), "end", { room: left - 30, class: "tick" }), text(left - 2, y, `${test.set}`, "end"),
        line(x(test.hazard_lower), y, x(test.hazard_upper), y, { class: "edge", "stroke-width": 1.5 }),
        dot(x(test.hazard_ratio), y, `${hazardText(test)}, FDR ${pValue(test.fdr)}`, look(test.fdr <= DATA.significant)),
        width > 600 && text(width, y, hazardText(test), "end", { class: "tick" }));
    });
    const [height, legend] = key([[dot(0, 0, null, look(true)), `FDR ≤ ${DATA.significant}`], [dot(0, 0, null, look(false)), "not significant"]], bottom + 36, width);
    return [height, bottomAxis(x, 0, bottom, (left + width - right) / 2, "Hazard ratio"), line(x(1), 0, x(1), bottom, { class: "marker" }), rows, legend];
  });
  const caption = sentences(`Cox's model, with ${count(tests[0].events)} events: the hazard ratio for one standard deviation of the ${WORDS[kind].score}, and its 95% interval. Above 1, a high score goes with earlier events.`, DATA.design);
  return figure({ heading, caption, drawing, records: () => testRecords(kind, tests) });
}

const namesWith = (plot) => DATA.traits.filter((trait) => trait.plot === plot).map(({ name }) => name);
const forests = () => forOneTrait("Survival time", "survival", namesWith("survival"), forest);

// The mean score of every set in each level of a trait: which cell type or subtype has which set.
function levelFigure(kind, name) {
  const trait = traitNamed(name);
  const rows = drawnSets(kind).map((set) => {
    const levels = cellsOf(set, trait).filter(({ large }) => large);
    const peak = levels.reduce((best, level) => (level.mean > best.mean ? level : best));
    return { set, levels, peak };
  });
  rows.sort((a, b) => a.peak.position - b.peak.position || b.peak.mean - a.peak.mean);
  const { score } = WORDS[kind];
  const heading = `${capital(kind)}s by ${name}`;
  const drawing = matrixChart(heading, {
    sets: rows.map(({ set }) => set),
    trait: name,
    columns: rows[0].levels.map(levelName),
    value: (row, column) => rows[row].levels[column].mean,
    marked: (row, column) => rows[row].levels[column].marked,
    describe: (row, column) => `${titleOf(rows[row].set)} in ${rows[row].levels[column].name}: ${fixed(rows[row].levels[column].mean)}`,
    limit: LEVEL_LIMIT,
    unit: `mean ${score}`,
  });
  const small = trait.cells.length - rows[0].levels.length;
  const caption = sentences(
    `The mean ${score} in each level, in standard deviations, with the ${kind}s ordered by their highest level. Brackets count the ${DATA.unit}.`,
    rows.some(({ levels }) => levels.some(({ marked }) => marked)) && `A star marks a level that differs from all the others together at FDR ≤ ${DATA.significant}.`,
    small && `Left out: ${counted(small, "level")} with under ${smallestLarge(trait)} ${DATA.unit}.`,
    DATA.design,
  );
  const records = () => rows.flatMap(({ set, levels }) => levels.map((level) =>
    declared(`${kind}_levels`, { [kind]: set.number, trait: name, level: level.name, mean: level.mean, samples: level.size })));
  return figure({ heading, caption, drawing, records });
}

function levelMap() {
  // A map of two levels says little, so the traits with more come first.
  const hasMany = (name) => traitNamed(name).cells.length > 2;
  return forOneTrait("Trait of the levels", "levels", namesWith("levels").sort((a, b) => hasMany(b) - hasMany(a)), levelFigure);
}

// The genes that follow a named trait best, beside their place in a module.

function candidateTable(trait) {
  const rows = DATA.candidates.filter((row) => row.trait === trait);
  const rowOf = new Map(GENES.map(({ gene }, row) => [gene, row]));
  const { plot, effect = "Effect", reference } = traitNamed(trait) ?? {};
  const inModule = (words) => (row) => (row.module ? words(row) : "");
  const columns = [
    ["Gene", ({ gene }) => geneLink(rowOf.get(gene))],
    [effect, (row) => fixed(row.effect), "number"],
    ["FDR", ({ fdr }) => pCell(fdr), "number"],
    plot === "levels" && ["Differs most in", ({ level, level_effect }) => level && `${level_effect > 0 ? "↑" : "↓"} ${level}`, "whole"],
    ["Module", ({ module: number }) => html("td", { class: "one-line", style: "--width: 19rem", "data-sort": number || "" }, number ? [setLink({ kind: "module", number }, `${number}`), " ", html("small", {}, aboutSet({ kind: "module", number }))] : "none")],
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

const candidates = () =>
  forOneTrait("Trait of the candidates", "candidates", [...new Set(DATA.candidates.map(({ trait }) => trait))], (_, name) => candidateTable(name));
