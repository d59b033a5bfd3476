// The correlations between the scores of a kind's sets.

// An order of `size` items that keeps similar ones together: average linkage, with each two
// branches turned so that their most similar ends meet.
function linkageOrder(size, similarity) {
  const branches = new Map(range(size).map((i) => [i, [i]]));
  const sums = range(size).map((a) => range(size).map((b) => similarity(a, b)));
  while (branches.size > 1) {
    let best = { mean: -Infinity };
    for (const [a, one] of branches) {
      for (const [b, other] of branches) {
        const mean = sums[a][b] / (one.length * other.length);
        if (a < b && mean > best.mean) best = { a, b, one, other, mean };
      }
    }
    const { a, b, one, other } = best;
    const turns = [one, [...one].reverse()].flatMap((left) => [other, [...other].reverse()].map((right) => [left, right]));
    const seam = ([left, right]) => similarity(left.at(-1), right[0]);
    branches.set(a, turns.sort((p, q) => seam(q) - seam(p))[0].flat());
    branches.delete(b);
    for (const c of range(size)) sums[c][a] = sums[a][c] += sums[b][c];
  }
  return branches.get(0);
}

function relations(kind) {
  const sets = drawnSets(kind);
  const similarity = (a, b) => correlationOf(DATA.views[kind].relations[a * sets.length + b]);
  const order = linkageOrder(sets.length, similarity);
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
