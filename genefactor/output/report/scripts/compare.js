// A comparison's page: each run's modules, tested in the other.

const BOTH = [...DATA.tables.preservation_one, ...DATA.tables.preservation_other];
const { weakened, moderate, strong } = DATA.limits;

// An axis covers both directions, so that their charts can be compared.
const axis = (title, value, including, more) => ({ title, value, values: [...BOTH.map(value), ...including], ...more });

const PRESERVATION_CHARTS = {
  strength: {
    across: axis("Mean correlation in its own run", (row) => row.own_mean_r, [0.2, 0.4]),
    up: axis("Strength retained (%)", (row) => 100 * row.retained, [0, 100]),
    markers: [100 * weakened],
    flag: ["weakened", (row) => row.weakened],
  },
  evidence: {
    across: axis("Genes in both runs", (row) => row.shared, [100], { bend: Math.log, ticks: [5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000] }),
    // Even near 0, and logarithmic beyond.
    up: axis("Zsummary", (row) => row.z_summary, [0, 20], { bend: (z) => Math.asinh(z / 5), ticks: [-10, -5, 0, moderate, 5, strong, 20, 50, 100, 200] }),
    markers: [moderate, strong],
    flag: [DATA.lost, (row) => row.verdict === DATA.lost],
  },
};

function preservationChart(name) {
  const [kind, run] = name.split(" ");
  const { across, up, markers, flag: [flagName, isFlagged] } = PRESERVATION_CHARTS[kind];
  const rows = DATA.tables[`preservation_${run}`].filter((row) => Number.isFinite(across.value(row) + up.value(row)));
  const look = (flagged) => ({ r: 3.5, class: flagged ? "flagged" : "node" });
  const draw = (x, y, width) => [
    markers.map((value) => line(x(Math.min(...across.values.filter((at) => Number.isFinite(x(at))))), y(value), width - 14, y(value), { class: "marker" })),
    rows.map((row) => {
      const [left, top] = [x(across.value(row)), y(up.value(row))];
      const about = `Module ${row.module} retains ${percent(row.retained)}, ${row.verdict}: ${row.label || row.hubs}`;
      return [dot(left, top, about, look(isFlagged(row))), text(left + 4, top - 7, `${row.module}`, "start", { "font-size": 9 })];
    }),
  ];
  const entries = () => [[dot(0, 0, null, look(false)), "module"], [dot(0, 0, null, look(true)), flagName], [stroke({ class: "marker" }), `limit at ${markers.join(" and ")}`]];
  return xyChart(across, up, draw, entries);
}

equipTables();
equipFigures(preservationChart);
followAddress();
