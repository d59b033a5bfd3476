// A comparison's page: each run's sets, tested in the other.

const KINDS = Object.keys(DATA.kinds);
const openKind = () => chosen("kind", KINDS);
const { weakened, moderate, strong } = DATA.limits;

const axis = (title, value, including, more) => ({ title, value, including, ...more });

const PRESERVATION_CHARTS = {
  strength: {
    axes: [
      axis("Mean correlation in its own run", (row) => row.own_mean_r, [0.2, 0.4]),
      axis("Strength retained (%)", (row) => 100 * row.retained, [0, 100]),
    ],
    markers: [100 * weakened],
    flag: ["weakened", (row) => row.weakened],
  },
  evidence: {
    axes: [
      axis("Genes in both runs", (row) => row.shared, [100], { bend: Math.log, ticks: [5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000] }),
      // Even near 0, and logarithmic beyond.
      axis("Zsummary", (row) => row.z_summary, [0, 20], { bend: (z) => Math.asinh(z / 5), ticks: [-10, -5, 0, moderate, 5, strong, 20, 50, 100, 200] }),
    ],
    markers: [moderate, strong],
    flag: [DATA.lost, (row) => row.verdict === DATA.lost],
  },
};

function preservationChart(name) {
  const [, which, direction] = name.match(/^(\w+) (.*)$/s);
  const kind = KINDS.find((each) => DATA.kinds[each].includes(direction));
  const { axes, markers, flag: [flagName, isFlagged] } = PRESERVATION_CHARTS[which];
  // An axis covers both directions, so that their charts can be compared.
  const both = DATA.kinds[kind].flatMap((each) => DATA.tables[each]);
  const [across, up] = axes.map((own) => ({ ...own, values: [...both.map(own.value), ...own.including] }));
  const rows = DATA.tables[direction].filter((row) => Number.isFinite(across.value(row) + up.value(row)));
  const look = (flagged, caution) => ({ r: 3.5, class: caution ? "faint" : flagged ? "flagged" : "node" });
  const draw = (x, y, width) => [
    markers.map((value) => line(x(Math.min(...across.values.filter((at) => Number.isFinite(x(at))))), y(value), width - 14, y(value), { class: "marker" })),
    rows.map((row) => {
      const [left, top] = [x(across.value(row)), y(up.value(row))];
      const about = sentences(`${capital(kind)} ${row[kind]} retains ${percent(row.retained)}, ${row.verdict}:`, row.caution && `[${row.caution}]`, row.label || row.hubs);
      return [dot(left, top, about, look(isFlagged(row), row.caution)), text(left + 4, top - 7, `${row[kind]}`, "start", { "font-size": 9 })];
    }),
  ];
  const entries = () => [
    [dot(0, 0, null, look(false)), kind],
    [dot(0, 0, null, look(true)), flagName],
    rows.some(({ caution }) => caution) && [dot(0, 0, null, look(false, true)), "has a caution"],
    [stroke({ class: "marker" }), `limit at ${markers.join(" and ")}`],
  ];
  return xyChart(across, up, draw, entries);
}

for (const holder of document.querySelectorAll("[data-tabs]")) {
  const tab = (kind) => html("a", { href: addressOf({ place: holder.dataset.tabs, kind }), "aria-current": kind === openKind() && "true" }, `${capital(kind)}s`);
  holder.append(following(openKind, () => KINDS.length > 1 && html("p", { class: "tabs screen" }, KINDS.map(tab))));
}
equipKinds(openKind);
equipFigures(preservationChart);
followAddress();
