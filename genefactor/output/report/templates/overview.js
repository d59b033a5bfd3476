// The figures about the whole run.

function relations({ modules, values }) {
  const size = modules.length;
  const note = colourKey("−1", "1", "correlation");
  const pointed = html("span");
  note.append(pointed);
  const drawing = chart("Correlations between the modules' eigengenes", (width) => {
    const margin = 26;
    const step = Math.min(36, (width - margin) / size, Math.max(11, 560 / size));
    const box = { x: margin, y: margin, width: step * size, height: step * size };
    const image = heatImage(size, size, (row, column) => values[row * size + column] / 100, box);
    image.addEventListener("pointermove", ({ clientX, clientY }) => {
      const { left, top, width: side } = image.getBoundingClientRect();
      const [a, b] = [clientY - top, clientX - left].map((at) => Math.max(0, Math.min(size - 1, Math.floor((size * at) / side))));
      pointed.textContent = `· modules ${modules[a]} and ${modules[b]}: ${fixed(values[a * size + b] / 100)}`;
    });
    const style = `font-size:${Math.min(12, 1.05 * step)}px`;
    const labels = modules.map((module, i) => {
      const at = margin + step * (i + 0.5);
      const above = step > 17
        ? text(at, margin - 9, `${module}`, "middle", { style })
        : text(3 - margin, at, `${module}`, "start", { style, transform: "rotate(-90)" });
      return svg("a", { href: `#module-${module}` }, text(margin - 4, at, `${module}`, "end", { style }), above);
    });
    return [margin + box.height, image, labels];
  });
  return [drawing, note];
}

function quality({ x: across, y: up, titles, samples, named }) {
  return xyChart(across, up, ...titles, (x, y, width) => {
    const dots = samples.map((sample, i) => dot(x(across[i]), y(up[i]), sample, named.includes(i) ? { class: "flagged", r: 3.5 } : {}));
    let lowest = -Infinity;
    const labels = [...named].sort((a, b) => up[b] - up[a]).map((i) => {
      const side = x(across[i]) > width / 2 ? -1 : 1;
      lowest = Math.max(y(up[i]), lowest + 13);
      return text(x(across[i]) + 7 * side, lowest, samples[i], side < 0 ? "end" : "start", { room: 0.4 * width, class: "halo" });
    });
    return [...dots, ...labels];
  });
}

function variance(shares, unit) {
  const heights = [...shares].map((share) => 100 * share);
  return xyChart([0, heights.length + 1], [0, ...heights], unit, "Variance explained (%)", (x, y) =>
    heights.map((height, i) => {
      const box = { x: x(i + 0.6), y: y(height), width: x(0.8) - x(0), height: y(0) - y(height) };
      return svg("rect", { ...box, class: "bar" }, tip(`${unit} ${i + 1}: ${fixed(height, 1)}%`));
    }));
}

function trace({ x: iterations, chains, title }) {
  return xyChart(iterations, chains.flatMap((values) => [...values]), "Iteration", title, (x, y) => [
    ...chains.map((values, chain) => {
      const points = Array.from(values, (value, i) => `${x(iterations[i])},${y(value)}`).join(" ");
      return svg("polyline", { points, fill: "none", stroke: CHAINS[chain % CHAINS.length] }, tip(`Chain ${chain + 1}`));
    }),
    line(x(DATA.burnIn), 8, x(DATA.burnIn), 222, { class: "marker" }),
  ]);
}

byId("relations")?.append(...relations(DATA.relations));
byId("quality").append(quality(DATA.quality));
byId("variance").append(variance(DATA.variance, "Factor"));
byId("module-variance")?.append(variance(DATA.moduleVariance, "Module"));
for (const holder of document.querySelectorAll("[data-trace]")) {
  holder.append(trace(DATA.traces[holder.dataset.trace]));
}
drawCharts(document);

addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
