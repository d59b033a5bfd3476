// A set's score against one trait, with its test.

const MOST_UNSORTED_LEVELS = 8;
const traitNamed = (name) => DATA.traits.find((trait) => trait.name === name);
const levelName = ({ name, size }) => `${name} (${count(size)})`;
const smallestLarge = ({ levels }) => Math.min(3, ...levels.filter(({ large }) => large).map(({ size }) => size));

// The trait's levels, each with its position and the set's mean in it.
function levelsOf(set, trait) {
  const means = DATA.views[set.kind].means[DATA.traits.indexOf(trait)];
  return trait.levels.map((level, i) => ({ ...level, position: i, mean: means[(set.number - 1) * trait.levels.length + i] }));
}

function byNumber(points, trait, score) {
  const [across, up] = [points.map(({ value }) => value), points.map((point) => point.score)];
  return xyChart({ values: across, title: trait.name }, { values: up, title: score }, (x, y) =>
    points.map((point) => dot(x(point.value), y(point.score), point.sample)));
}

// Levels that are too small for a mean come last and grey, as "highest in" passes over them.
function byLevel(points, trait, score, levels) {
  const many = levels.length > MOST_UNSORTED_LEVELS;
  levels.sort((a, b) => b.large - a.large || (many ? b.mean - a.mean : 0));
  const rowOf = new Map(levels.map(({ position }, row) => [position, row]));
  return chart(`${score} by ${trait.name}`, (width) => {
    const [room, step] = [roomFor(levels.map(levelName), 0.4 * width), Math.max(14, Math.min(60, 220 / levels.length))];
    const x = scale([...points.map((point) => point.score), ...levels.map(({ mean }) => mean)], room + 10, width - 12);
    const y = (row) => step * (row + 0.5);
    const dots = points.map((point, i) => {
      const [row, jitter] = [rowOf.get(point.value), 0.6 * step * (((i * 0.618034) % 1) - 0.5)];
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

function testSentence(test) {
  const name = { correlation: "Correlation", "t-test": "t-test", anova: "ANOVA" }[test.test];
  const design = { independent: DATA.unit, subjects: "subjects' means", paired: "subjects, paired", mixed: "subjects, partly paired" }[test.design];
  const size = test.test === "anova" ? "" : `r = ${fixed(test.effect)}, `;
  return [
    `${name} on ${count(test.n)} ${design}: ${size}p = ${pValue(test.p_value)}, FDR ${pValue(test.fdr)}.`,
    `The trait explains ${percent(test.strength)} of the variance, beyond chance.`,
    test.explained_by && `“${test.explained_by}” may explain that.`,
    DATA.design,
  ].filter(Boolean).join(" ");
}

function traitFigure(set, test) {
  const [view, trait, score] = [DATA.views[set.kind], traitNamed(test.trait), capital(WORDS[set.kind].score)];
  const points = DATA.samples
    .map((sample, i) => ({ sample, value: trait.values[i], score: view.scores[set.number - 1][i] * view.scoreStep }))
    .filter(({ value }) => !Number.isNaN(value));
  const grouped = trait.levels.length > 0;
  const drawing = grouped ? byLevel(points, trait, score, levelsOf(set, trait)) : byNumber(points, trait, score);
  const caption = [testSentence(test), DATA.design && "The plot shows the scores as they are.", grouped && `Brackets count the ${DATA.unit}.`];
  return figure({ heading: `${score} by ${trait.name}`, title: `${titleOf(set)} by ${trait.name}`, caption: caption.filter(Boolean).join(" "), drawing });
}

function byTrait(set) {
  const tests = DATA.views[set.kind].tests.filter((test) => test.set === set.number);
  if (!tests.length) return null;
  const wanted = () => chosen("trait", tests.map(({ trait }) => trait));
  const options = tests.map(({ trait, fdr }) => [trait, `${trait} (FDR ${pValue(fdr)})`]);
  return html("div", { class: "by-trait" },
    following(wanted, () => traitFigure(set, tests.find(({ trait }) => trait === wanted()))),
    tests.length > 1 && html("p", { class: "controls screen" }, "Trait", choice("Trait", "trait", options)));
}
