// Figures in SVG, drawn at the width that they are shown at: the frame, text, shapes and keys.

const FONT = { family: "Arial, Helvetica, sans-serif", size: 12 };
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

const stroke = (look) => line(-8, 0, 8, 0, look);

// The figures that came as HTML hold their words. `chartNamed(name)` draws each.
function equipFigures(chartNamed) {
  for (const holder of document.querySelectorAll("[data-figure]")) {
    const { figure: name, heading, title = heading } = holder.dataset;
    holder.replaceWith(figure({ heading, title, caption: holder.textContent.trim().replace(/\s+/g, " "), drawing: chartNamed(name) }));
  }
}
