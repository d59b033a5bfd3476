// Axes, dots and heat maps in SVG, drawn at the width that they are shown at.

const CHAINS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const CHARACTER = 6.6; // pixels, about, at the charts' font size

// `draw(width)` returns [height, ...shapes], and is called again when the width changes.
function chart(label, draw) {
  const holder = html("div", { class: "chart" });
  let drawn = 0;
  new ResizeObserver(() => requestAnimationFrame(holder.draw)).observe(holder);
  holder.draw = () => {
    const width = holder.clientWidth;
    if (!width || width === drawn) return;
    drawn = width;
    const [height, ...shapes] = draw(width);
    const frame = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label };
    holder.replaceChildren(svg("svg", frame, ...shapes));
  };
  return holder;
}

function drawCharts(within) {
  for (const holder of within.querySelectorAll(".chart")) holder.draw();
}

const tip = (words) => svg("title", {}, words);
const line = (x1, y1, x2, y2, more) => svg("line", { x1, y1, x2, y2, ...more });
const dot = (cx, cy, words, more) => svg("circle", { cx, cy, r: 2.6, class: "dot", ...more }, tip(words));

function text(x, y, words, anchor = "middle", { room = Infinity, ...more } = {}) {
  const most = Math.max(3, Math.floor(room / CHARACTER));
  const shown = words.length > most ? [`${words.slice(0, most - 1)}…`, tip(words)] : words;
  return svg("text", { x, y, dy: "0.35em", "text-anchor": anchor, ...more }, shown);
}

const roomFor = (names, most) => Math.min(most, CHARACTER * (Math.max(...names.map((name) => name.length)) + 1));

function scale(values, from, to) {
  const known = [...values].filter(Number.isFinite);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const margin = 0.04 * (high - low) || 1;
  [low, high] = [low - margin, high + margin];
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  const rough = (high - low) / Math.max(3, Math.abs(to - from) / (from > to ? 40 : 70));
  const power = 10 ** Math.floor(Math.log10(rough));
  let step = power * [1, 2, 5, 10].find((times) => times * power >= 0.8 * rough);
  if (known.every(Number.isInteger)) step = Math.max(step, 1);
  const first = Math.ceil(low / step);
  place.ticks = range(Math.floor(high / step) - first + 1).map((i) => (first + i) * step || 0);
  return place;
}

function tickLabel(value) {
  const notation = Math.abs(value) >= 1e4 ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: 7 }).replace("-", "−");
}

function bottomAxis(x, top, bottom, middle, title) {
  return x.ticks
    .flatMap((tick) => [
      line(x(tick), top, x(tick), bottom, { class: "grid" }),
      text(x(tick), bottom + 11, tickLabel(tick), "middle", { class: "tick" }),
    ])
    .concat(text(middle, bottom + 29, title, "middle", { room: 1.6 * middle }));
}

// A frame for these values. `draw(x, y, width)` returns the shapes in it.
function xyChart(xs, ys, xTitle, yTitle, draw) {
  return chart(`${yTitle} against ${xTitle}`, (width) => {
    const [top, bottom] = [8, 222];
    const y = scale(ys, bottom, top);
    const left = 22 + roomFor(y.ticks.map(tickLabel), 90);
    const x = scale(xs, left, width - 12);
    const side = y.ticks.flatMap((tick) => [
      line(left, y(tick), width - 12, y(tick), { class: "grid" }),
      text(left - 5, y(tick), tickLabel(tick), "end", { class: "tick" }),
    ]);
    const title = text(-(top + bottom) / 2, 8, yTitle, "middle", { transform: "rotate(-90)" });
    const below = bottomAxis(x, top, bottom, (left + width) / 2, xTitle);
    return [bottom + 40, side, title, below, draw(x, y, width)];
  });
}

// `value(row, column)` runs from -1 to 1. One pixel a cell, stretched.
function heatImage(rows, columns, value, box) {
  const style = getComputedStyle(document.documentElement);
  const [up, down] = ["--up", "--down"].map((name) => style.getPropertyValue(name).trim().split(" "));
  const canvas = html("canvas", { width: columns, height: rows });
  const image = new ImageData(columns, rows);
  for (let cell = 0; cell < rows * columns; cell++) {
    const shade = value(Math.floor(cell / columns), cell % columns);
    const colour = (shade > 0 ? up : down).map((full) => 250 + (full - 250) * Math.abs(shade));
    image.data.set([...colour, 255], 4 * cell);
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return svg("foreignObject", box, canvas);
}

const colourKey = (low, high, unit) => html("p", { class: "key" }, low, html("i"), `${high} ${unit}`);
