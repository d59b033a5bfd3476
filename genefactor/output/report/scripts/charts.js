// Figures in SVG, drawn at the width that they are shown at: the frame, text, shapes and keys.

const FONT = { family: "Arial, Helvetica, sans-serif", size: 12 };
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const SMALLEST_SCALE = 0.66;
const ruler = html("canvas").getContext("2d");
ruler.font = `${FONT.size}px ${FONT.family}`;
const widthOf = (words) => ruler.measureText(words).width;
const roomFor = (names, most) => Math.min(most, Math.ceil(Math.max(...names.map(widthOf))) + 1);

// `draw(width)` returns [height, ...shapes], and is called again when the width changes.
// Below `leastWidth`, the chart shrinks as far as its text stays legible, and then scrolls.
function chart(label, draw, leastWidth = 0) {
  const picture = svg("svg", { role: "img", "aria-label": label, "font-family": FONT.family, "font-size": FONT.size });
  const holder = html("div", { class: leastWidth ? "chart scroll" : "chart" }, picture);
  let drawn = 0;
  holder.draw = () => {
    const width = Math.max(holder.clientWidth, leastWidth);
    picture.setAttribute("width", Math.max(holder.clientWidth, SMALLEST_SCALE * leastWidth));
    if (!holder.clientWidth || width === drawn) return;
    drawn = width;
    const [height, ...shapes] = draw(width);
    picture.replaceChildren();
    filled(picture, { viewBox: `0 0 ${width} ${height}` }, shapes);
  };
  new ResizeObserver(() => requestAnimationFrame(holder.draw)).observe(holder);
  return holder;
}

function drawCharts() {
  for (const holder of document.querySelectorAll(".chart")) holder.draw();
}

// Drawn at the paper's width, a chart's text keeps its size there.
for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", printing);
    drawCharts();
  });
}

// A chart with its heading, its caption and its buttons. `title` heads the saved file.
function figure({ heading, title = heading, caption, drawing, controls, records }) {
  const buttons = [...pictureButtons(title, caption, drawing), records && tsvButton(title, records)];
  return html("figure", {},
    html("div", { class: "tools" }, html("h4", {}, heading), drawing.matches(".scroll") && scrollSign(drawing), saveButtons(buttons)),
    controls, drawing, html("figcaption", {}, caption));
}

const tip = (words) => svg("title", {}, words);
const line = (x1, y1, x2, y2, more) => svg("line", { x1, y1, x2, y2, ...more });
const dot = (cx, cy, words, more) => svg("circle", { cx, cy, r: 2.6, class: "dot", ...more }, words && tip(words));

// Words that do not fit their `room` are cut short on the page, but not in a saved figure.
function text(x, y, words, anchor = "middle", { room = Infinity, ...more } = {}) {
  const place = { x, y: y + 0.35 * FONT.size, "text-anchor": anchor, ...more };
  if (widthOf(words) <= room) return svg("text", place, words);
  const letters = [...words].slice(0, room / 3);
  while (letters.length > 1 && widthOf(`${letters.join("")}…`) > room) letters.pop();
  return svg("text", { ...place, "data-whole": words }, `${letters.join("")}…`, tip(words));
}

// Entries [mark, words] in rows from `top`. A mark is drawn around (0, 0). Returns [bottom, shapes].
function key(entries, top, width) {
  let [x, y] = [0, top + 12];
  const shapes = entries.filter(Boolean).map(([mark, words]) => {
    const needed = 22 + widthOf(words);
    if (x && x + needed > width) [x, y] = [0, y + 17];
    const entry = svg("g", { transform: `translate(${x + 9} ${y})` }, mark, text(13, 0, words, "start", { class: "tick" }));
    x += needed + 14;
    return entry;
  });
  return [shapes.length ? y + 8 : top, svg("g", { class: "key" }, shapes)];
}

const polyline = (points, look) => svg("polyline", { points: points.map((at) => at.map((v) => v.toFixed(1))).join(" "), fill: "none", ...look });
const stroke = (look) => line(-8, 0, 8, 0, look);

// The figures that came as HTML hold their words. `chartNamed(name)` draws each.
function equipFigures(chartNamed) {
  for (const holder of document.querySelectorAll("[data-figure]")) {
    const { figure: name, heading, title = heading } = holder.dataset;
    holder.replaceWith(figure({ heading, title, caption: holder.textContent.trim().replace(/\s+/g, " "), drawing: chartNamed(name) }));
  }
}

// Scales and axes.

// Places these values between two pixels. `bend` makes the axis uneven, and `ticks` then lists its marks.
// `names` makes the values 0, 1, ... the places of levels.
function scale(values, from, to, { bend = (value) => value, names, ticks = names && range(names.length) } = {}) {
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
  place.label = (tick) => names?.[tick] ?? tickLabel(tick);
  return place;
}

function tickLabel(value) {
  const notation = Math.abs(value) >= 1e4 ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: 7 }).replace("-", "−");
}

function bottomAxis(x, top, bottom, middle, title) {
  const marks = x.ticks.map((tick) => [
    line(x(tick), top, x(tick), bottom, { class: "grid" }),
    text(x(tick), bottom + 11, x.label(tick), "middle", { class: "tick", room: Math.max(40, (1.6 * middle) / x.ticks.length) }),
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
    const title = text(-(top + bottom) / 2, 8, up.title, "middle", { transform: "rotate(-90)", room: bottom });
    const below = bottomAxis(x, top, bottom, (left + width) / 2, across.title);
    const [height, legend] = key(entries(), bottom + 38, width);
    return [height, side, title, below, draw(x, y, width), legend];
  });
}

// Heat maps, as vector shapes.

const SHADES = 24; // on each side of 0

function colourOf(shade) {
  const full = shade > 0 ? [190, 50, 40] : [33, 102, 172]; // --up and --down
  return `rgb(${full.map((part) => Math.round(250 + (part - 250) * Math.abs(shade)))})`;
}

// `shade(row, column)` runs from -1 to 1. All cells of one colour are one path, which keeps large maps light.
function cells(rows, columns, shade, { x, y, width, height }) {
  const paths = new Map();
  for (const row of range(rows)) {
    for (const column of range(columns)) {
      const step = Math.round(SHADES * Math.max(-1, Math.min(1, shade(row, column))));
      paths.set(step, `${paths.get(step) ?? ""}M${column} ${row}h1v1h-1z`);
    }
  }
  const transform = `translate(${x} ${y}) scale(${width / columns} ${height / rows})`;
  const shapes = [...paths].map(([step, d]) => svg("path", { d, fill: colourOf(step / SHADES) }));
  return svg("g", { class: "cells", transform, "shape-rendering": "crispEdges" }, shapes);
}

function colourKey(x, y, limit, unit) {
  const [low, high] = [tickLabel(-limit), `${tickLabel(limit)} ${unit}`];
  const left = x + widthOf(low) + 5;
  const bar = cells(1, 2 * SHADES + 1, (_, i) => i / SHADES - 1, { x: left, y: y - 5, width: 96, height: 10 });
  return svg("g", { class: "key" }, text(x, y, low, "start", { class: "tick" }), bar, text(left + 101, y, high, "start", { class: "tick" }));
}

// A heat map with a row for each of `sets`, which opens it, with `trait` if there is one.
// `value`, `marked` and `describe` take a row and a column.
function matrixChart(label, { sets, trait, columns, value, limit, unit, describe, marked = () => false, widest = 110 }) {
  const [tall, narrowest, rows] = [14, 12, sets.map(aboutSet)];
  const numbers = roomFor(sets.map(({ number }) => `${number}`), Infinity) + 12;
  return chart(label, (width) => {
    const left = roomFor(rows, Math.min(320, 0.5 * width, width - narrowest * columns.length - numbers)) + numbers;
    const room = Math.min(widest, (width - left - 2) / columns.length);
    const turned = columns.some((name) => widthOf(name) > room - 3);
    const wide = turned ? Math.min(room, 32) : room;
    const top = turned ? roomFor(columns, 150) + 8 : 18;
    const box = { x: left, y: top, width: wide * columns.length, height: tall * rows.length };
    const across = (column) => left + wide * (column + 0.5);
    const heads = columns.map((name, i) => turned
      ? text(5 - top, across(i), name, "start", { room: 150, transform: "rotate(-90)" })
      : text(across(i), 8, name));
    const lines = rows.map((name, row) => {
      const [y, title] = [top + tall * row, tip("")];
      function pointermove({ clientX, target }) {
        const shown = target.getBoundingClientRect();
        const column = Math.floor((columns.length * (clientX - shown.left)) / shown.width);
        title.textContent = describe(row, Math.max(0, Math.min(columns.length - 1, column)));
      }
      const stars = range(columns.length).filter((column) => marked(row, column)).map((column) =>
        text(across(column), y + tall / 2 + 3, "*", "middle", { class: Math.abs(value(row, column)) > 0.6 * limit && "light" }));
      const strip = svg("rect", { ...box, y, height: tall, class: "strip", pointermove }, title);
      const labels = [
        text(left - numbers, y + tall / 2, name, "end", { room: left - numbers, class: "tick" }),
        text(left - 5, y + tall / 2, `${sets[row].number}`, "end"),
      ];
      return svg("a", { href: setAddress(sets[row], trait) }, labels, stars, strip);
    });
    const map = cells(rows.length, columns.length, (row, column) => value(row, column) / limit, box);
    const bottom = top + box.height + 16;
    return [bottom + 8, map, heads, lines, colourKey(Math.min(left, width - 170 - widthOf(unit)), bottom, limit, unit)];
  }, narrowest * columns.length + 200);
}

// A chart as a file of its own, SVG or PNG, with its title, whole labels, key and caption.

const STYLES = ["fill", "fill-opacity", "stroke", "stroke-opacity", "stroke-width", "stroke-dasharray"];
const PNG_SCALE = 3;
const MOST_PNG_PIXELS = 16e6; // phones refuse a larger canvas

function wrapped(words, width) {
  const lines = [""];
  for (const word of words.split(" ")) {
    if (lines.at(-1) && widthOf(`${lines.at(-1)} ${word}`) > width) lines.push(word);
    else lines.push(`${lines.pop()} ${word}`.trim());
  }
  return lines;
}

// The chart's shapes, with the style sheet's looks as attributes, and without links or tooltips.
function plainCopy(node) {
  if (node.tagName === "title") return null;
  if (node.nodeType === Node.TEXT_NODE) return spelledOut(node.data);
  const style = getComputedStyle(node);
  const attributes = Object.fromEntries([
    ...[...node.attributes].map(({ name, value }) => [name, !/^(class|href|data-|aria-)/.test(name) && value]),
    ...STYLES.map((name) => [name, style.getPropertyValue(name).replaceAll("px", "")]),
  ]);
  const children = node.dataset.whole ? spelledOut(node.dataset.whole) : [...node.childNodes].map(plainCopy);
  return svg(node.tagName === "a" ? "g" : node.tagName, attributes, children);
}

function standalone(title, caption, drawing) {
  drawing.draw();
  const content = svg("g", {}, [...drawing.querySelector("svg").children].map(plainCopy));
  const picture = svg("svg", { "font-family": FONT.family, "font-size": FONT.size }, content);
  document.body.append(picture); // only what is on the page can be measured
  const box = content.getBBox();
  const room = Math.max(box.width, 360);
  const lines = (words, width, top, look) =>
    wrapped(spelledOut(words), width).map((row, i) => text(box.x, top + 16 * i, row, "start", look));
  const heading = lines(title, 0.9 * room, 0, { "font-weight": "bold", fill: "#1c2530" });
  content.append(
    svg("g", { transform: `translate(0 ${box.y - 16 * heading.length - 4})` }, heading),
    ...lines(caption, room, box.y + box.height + 18, { fill: "#566270" }),
  );
  const whole = content.getBBox();
  picture.remove();
  const [x, y, width, height] = [whole.x - 10, whole.y - 10, whole.width + 20, whole.height + 20].map(Math.round);
  picture.prepend(svg("rect", { x, y, width, height, fill: "#fff" }));
  filled(picture, { viewBox: `${x} ${y} ${width} ${height}`, width, height }, []);
  return new Blob([new XMLSerializer().serializeToString(picture)], { type: "image/svg+xml" });
}

async function asPng(picture) {
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(await picture.text())}` });
  await image.decode();
  const times = Math.min(PNG_SCALE, Math.sqrt(MOST_PNG_PIXELS / image.width / image.height));
  const canvas = html("canvas", { width: Math.floor(times * image.width), height: Math.floor(times * image.height) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

function pictureButtons(title, caption, drawing) {
  return Object.entries({ SVG: (picture) => picture, PNG: asPng }).map(([format, convert]) => {
    const save = async () => download(title, format.toLowerCase(), await convert(standalone(title, caption, drawing)));
    return button(format, save, { "aria-label": `Save ${title} as ${format}` });
  });
}
