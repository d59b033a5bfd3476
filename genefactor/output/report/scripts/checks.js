// The figures about the samples and the fit.

const CHAINS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];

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
  const look = (chain) => ({ fill: "none", stroke: CHAINS[chain % CHAINS.length] });
  const draw = (x, y) => [
    chains.map((values, chain) => svg("polyline", { points: iterations.map((at, i) => `${x(at)},${y(values[i])}`).join(" "), ...look(chain) })),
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
