// Scales and axes.

// Places these values between two pixels. `bend` makes the axis uneven, and `ticks` then lists its marks.
function scale(values, from, to, { bend = (value) => value, ticks } = {}) {
  const known = [...values].map((value) => bend(value)).filter(Number.isFinite);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const margin = 0.04 * (high - low) || 1;
  [low, high] = [low - margin, high + margin];
  const place = (value) => from + ((bend(value) - low) / (high - low)) * (to - from);
  const rough = (high - low) / Math.max(3, Math.abs(to - from) / (from > to ? 40 : 70));
  const power = 10 ** Math.floor(Math.log10(rough));
  let step = power * [1, 2, 5, 10].find((times) => times * power >= 0.8 * rough);
  if (known.every(Number.isInteger)) step = Math.max(step, 1);
  const first = Math.ceil(low / step);
  place.ticks = ticks?.filter((tick) => low <= bend(tick) && bend(tick) <= high)
    ?? range(Math.floor(high / step) - first + 1).map((i) => (first + i) * step || 0);
  return place;
}

function tickLabel(value) {
  const notation = Math.abs(value) >= 1e4 ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: 7 }).replace("-", "−");
}

function bottomAxis(x, top, bottom, middle, title) {
  const marks = x.ticks.map((tick) => [
    line(x(tick), top, x(tick), bottom, { class: "grid" }),
    text(x(tick), bottom + 11, tickLabel(tick), "middle", { class: "tick" }),
  ]);
  return [marks, text(middle, bottom + 29, title, "middle", { room: 1.6 * middle })];
}

// A frame for two axes, each { values, title } with any options of `scale`.
// `draw(x, y, width)` returns the shapes in it, and `entries()` its key.
function xyChart(across, up, draw, entries = () => []) {
  return chart(`${up.title} against ${across.title}`, (width) => {
    const [top, bottom] = [8, 222];
    const y = scale(up.values, bottom, top, up);
    const left = 24 + roomFor(y.ticks.map(tickLabel), 90);
    const x = scale(across.values, left, width - 14, across);
    const side = y.ticks.map((tick) => [
      line(left, y(tick), width - 14, y(tick), { class: "grid" }),
      text(left - 5, y(tick), tickLabel(tick), "end", { class: "tick" }),
    ]);
    const title = text(-(top + bottom) / 2, 8, up.title, "middle", { transform: "rotate(-90)" });
    const below = bottomAxis(x, top, bottom, (left + width) / 2, across.title);
    const [height, legend] = key(entries(), bottom + 38, width);
    return [height, side, title, below, draw(x, y, width), legend];
  });
}
