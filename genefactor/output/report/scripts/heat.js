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
