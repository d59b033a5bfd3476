// The mean score of every set in each level of a trait: which cell type or subtype has which module.

const LEVEL_LIMIT = 2; // standard deviations

function levelFigure(kind, trait) {
  const rows = drawnSets(kind).map((set) => {
    const levels = levelsOf(set, trait).filter(({ large }) => large);
    const peak = levels.reduce((best, level) => (level.mean > best.mean ? level : best));
    return { set, levels, peak };
  });
  rows.sort((a, b) => a.peak.position - b.peak.position || b.peak.mean - a.peak.mean);
  const stars = new Set(kind === "module" ? trait.marked.map(({ module, level }) => `${module} ${level}`) : []);
  const { score } = WORDS[kind];
  const heading = `${capital(kind)}s by ${trait.name}`;
  const drawing = matrixChart(heading, {
    sets: rows.map(({ set }) => set),
    trait: trait.name,
    columns: rows[0].levels.map(levelName),
    value: (row, column) => rows[row].levels[column].mean,
    marked: (row, column) => stars.has(`${rows[row].set.number} ${rows[row].levels[column].name}`),
    describe: (row, column) => `${titleOf(rows[row].set)} in ${rows[row].levels[column].name}: ${fixed(rows[row].levels[column].mean)}`,
    limit: LEVEL_LIMIT,
    unit: `mean ${score}`,
  });
  const small = trait.levels.length - rows[0].levels.length;
  const caption = [
    `The mean ${score} in each level, in standard deviations, with the ${kind}s ordered by their highest level. Brackets count the ${DATA.unit}.`,
    stars.size && `A star marks a level that differs from all the others together at FDR ≤ ${DATA.significant}.`,
    small && `Left out: ${counted(small, "level")} with under ${smallestLarge(trait)} ${DATA.unit}.`,
    DATA.design,
  ].filter(Boolean).join(" ");
  const records = () => rows.flatMap(({ set, levels }) => levels.map(({ name, size, mean }) =>
    ({ [kind]: set.number, label: summaryOf(set).label, trait: trait.name, level: name, mean, samples: size })));
  return figure({ heading, caption, drawing, records });
}

function levelMap() {
  // A map of two levels says little, so the traits with more come first.
  const grouped = DATA.traits.filter(({ levels }) => levels.length).sort((a, b) => (b.levels.length > 2) - (a.levels.length > 2));
  const names = grouped.map(({ name }) => name);
  return [
    names.length > 1 && html("p", { class: "controls screen" }, "Levels of", choice("Trait of the levels", "levels", names.map((name) => [name, name]))),
    following(() => [openKind(), chosen("levels", names)], () => levelFigure(openKind(), traitNamed(chosen("levels", names)))),
  ];
}
