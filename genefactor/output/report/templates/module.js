// The panel that shows one module.

const GENES = DATA.genes;
const nameOf = (gene) => (GENES.name ?? GENES.id)[gene];
const moduleLink = (module) => (module ? html("a", { href: `#module-${module}` }, `module ${module}`) : "no module");
const figure = (title, caption, ...content) =>
  html("figure", {}, html("h4", {}, title), content, html("figcaption", {}, caption));

function membersOf(module) {
  const genes = range(GENES.id.length).filter((gene) => GENES.module[gene] === module);
  return genes.sort((a, b) => GENES.hub_rank[a] - GENES.hub_rank[b]);
}

function hubNetwork({ hubs, edges }) {
  const drawing = chart("Hub network", (width) => {
    const room = roomFor(hubs.row.map(nameOf), 0.26 * width) + 10;
    const [across, down] = [Math.min(width / 2 - room - 8, 150), 128];
    const at = (i) => [width / 2 + across * hubs.x[i], down + 18 - down * hubs.y[i]];
    const lines = [...edges.correlation].map((r, i) => {
      const look = { class: r < 0 ? "edge negative" : "edge", "stroke-width": edges.width[i] };
      return line(...at(edges.a[i]), ...at(edges.b[i]), look);
    });
    const nodes = hubs.row.map((gene, i) => {
      const [x, y] = at(i);
      const side = hubs.x[i] < 0 ? -1 : 1;
      const label = text(x + 11 * side, y - 7 * hubs.y[i], nameOf(gene), side < 0 ? "end" : "start", { room });
      const about = `${nameOf(gene)}: hub ${i + 1}, membership ${fixed(GENES.membership[gene])}`;
      const circle = dot(x, y, about, { r: 9 - 0.3 * i, class: "node" });
      return svg("g", { class: "gene", click: () => showGene(gene) }, circle, label);
    });
    return [2 * down + 36, lines, nodes];
  });
  const dashes = edges.correlation.some((r) => r < 0) ? " Dashed edges are negative." : "";
  return figure("Hub network", `The first hubs, largest first, each with its strongest edges among them.${dashes}`, drawing);
}

function heatMap({ heat }, members) {
  const names = members.slice(0, heat.genes).map(nameOf);
  const samples = heat.values.length / heat.genes;
  const drawing = chart("Expression of the hubs", (width) => {
    const [room, step] = [roomFor(names, 0.3 * width) + 10, 13.4];
    const box = { x: room + 4, y: 0, width: width - room - 4, height: step * names.length };
    const image = heatImage(names.length, samples, (row, column) => heat.values[row * samples + column] / 127, box);
    return [box.height, image, names.map((name, i) => text(room, step * (i + 0.5), name, "end", { room }))];
  });
  const key = colourKey(fixed(-DATA.heatLimit, 1), fixed(DATA.heatLimit, 1), "standard deviations");
  return figure("Expression", `The first hubs in ${samples} samples, from low to high eigengene.`, drawing, key);
}

function byNumber(trait, scores) {
  const known = range(scores.length).filter((i) => !Number.isNaN(trait.values[i]));
  return xyChart(trait.values, scores, trait.name, "Eigengene", (x, y) =>
    known.map((i) => dot(x(trait.values[i]), y(scores[i]), DATA.samples[i])));
}

function byLevel(trait, scores, module) {
  const size = trait.levels.length;
  const means = trait.means.subarray((module - 1) * size, module * size);
  const names = trait.levels.map((level, i) => `${level} (${count(trait.counts[i])})`);
  return chart(`Eigengene by ${trait.name}`, (width) => {
    const [room, step] = [roomFor(names, 0.4 * width), Math.max(15, Math.min(60, 220 / size))];
    const x = scale([...scores, ...means], room + 10, width - 12);
    const y = (level) => step * (level + 0.5);
    const jitter = (i) => 0.6 * step * (((i * 0.618034) % 1) - 0.5);
    const dots = range(scores.length)
      .filter((i) => !Number.isNaN(trait.values[i]))
      .map((i) => dot(x(scores[i]), y(trait.values[i]) + jitter(i), DATA.samples[i]));
    const rows = names.flatMap((name, i) => [
      text(room, y(i), name, "end", { room }),
      line(x(means[i]), y(i) - 0.4 * step, x(means[i]), y(i) + 0.4 * step, { class: "mean" }),
    ]);
    return [step * size + 40, bottomAxis(x, 0, step * size, (room + width) / 2, "Eigengene"), dots, rows];
  });
}

function byTrait({ tests, eigengene }, module, wanted) {
  const options = tests.map(([name, , fdr]) => html("option", {}, `${name} (FDR ${fdr})`));
  const choice = html("select", { "aria-label": "Trait", change: () => draw() }, options);
  const holder = html("div");
  const whole = figure("Eigengene by trait", "", choice, holder);
  function draw() {
    const [name, effect] = tests[choice.selectedIndex];
    const trait = DATA.traits.find((trait) => trait.name === name);
    holder.replaceChildren((trait.levels.length ? byLevel : byNumber)(trait, eigengene, module));
    whole.lastChild.textContent = trait.test === "anova"
      ? `The trait explains ${percent(effect ** 2)} of the eigengene's variance.`
      : `Correlation ${fixed(effect)}.`;
    if (trait.levels.length) whole.lastChild.append(" Bars are means; brackets give the number of samples.");
    drawCharts(holder);
  }
  choice.selectedIndex = Math.max(0, tests.findIndex(([name]) => name === wanted));
  draw();
  return whole;
}

function topTerms({ terms }) {
  if (!terms.length) return figure("Top terms", "No term is significant.");
  const rows = terms.map((term) => [
    html("span", { title: term.genes }, term.name || term.term, " ", html("small", {}, term.name && term.name !== term.term ? term.term : "")),
    `${term.overlap}/${term.term_size}`,
    fixed(term.fold, 1),
    term.fdr,
  ]);
  const caption = "Genes: in the module, out of those analysed. Terms that repeat a better one are in enrichment.tsv.";
  return figure("Top terms", caption, table(["Term", "#Genes", "#Fold", "#FDR"], rows));
}

function geneList(members) {
  const core = members.filter((gene) => GENES.core[gene]);
  const lists = [["All genes", members.map((gene) => GENES.id[gene])]];
  if (core.length && core.length < members.length) lists.push(["Core genes", core.map((gene) => GENES.id[gene])]);
  if (GENES.name) lists.push(["All genes, as symbols", members.map(nameOf)]);
  const [box, note] = [html("p", { class: "genes" }), html("span", { role: "status" })];
  function show() {
    const genes = lists[choice.selectedIndex][1];
    box.replaceChildren();
    for (const gene of genes) box.append(html("span", {}, gene), " ");
    note.textContent = "";
  }
  const options = lists.map(([title, genes]) => html("option", {}, `${title} (${count(genes.length)})`));
  const choice = html("select", { "aria-label": "Genes to list", change: show }, options);
  async function copy() {
    try {
      await navigator.clipboard.writeText(lists[choice.selectedIndex][1].join("\n"));
      note.textContent = "Copied, one a line.";
    } catch {
      getSelection().selectAllChildren(box);
      note.textContent = "Selected: press Ctrl+C or ⌘C.";
    }
  }
  show();
  const controls = html("p", { class: "controls" }, choice, html("button", { type: "button", click: copy }, "Copy"), note);
  return html("figure", { class: "wide" }, html("h4", {}, "Genes, by hub rank"), controls, box);
}

function modulePanel(module, trait) {
  const [about, members] = [DATA.modules[module - 1], membersOf(module)];
  const parts = about.hubs ? [hubNetwork(about), heatMap(about, members)] : [];
  if (about.hubs && about.tests.length) parts.push(byTrait(about, module, trait));
  if (DATA.enriched) parts.push(topTerms(about));
  const facts = `${count(members.length)} genes. The eigengene explains ${percent(DATA.moduleVariance[module - 1])} of their variance. Confidence ${about.confidence}.`;
  const undrawn = about.hubs ? "" : " Only the largest modules are drawn here; genefactor.plot draws any.";
  return html("article", { class: "module" },
    html("h3", {}, `Module ${module}`, about.label && `: ${about.label}`),
    html("p", { class: "note" }, facts, undrawn),
    html("div", { class: "figures" }, parts, geneList(members)));
}

function showModule(module, trait) {
  const modules = module ? [module] : range(DATA.modules.length).map((i) => i + 1);
  byId("module-choice").value = module;
  byId("module-panel").replaceChildren(...modules.map((number) => modulePanel(number, trait)));
  drawCharts(byId("module-panel"));
}

function followAddress(trait) {
  const module = Number(location.hash.match(/^#module-(\d+)$/)?.[1]);
  if (!DATA.modules[module - 1]) return false;
  showModule(module, trait);
  byId("module").scrollIntoView();
  return true;
}

if (DATA.modules.length) {
  document.addEventListener("click", (event) => {
    const link = event.target.closest('a[href^="#module-"]');
    if (!link || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    history.pushState(null, "", link.getAttribute("href"));
    followAddress(DATA.traits[link.dataset.trait]?.name);
  });
  addEventListener("hashchange", () => followAddress());
  const choice = byId("module-choice");
  choice.addEventListener("change", () => showModule(Number(choice.value)));
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    const size = DATA.modules.length;
    byId(id).addEventListener("click", () => showModule(((Number(choice.value) - 1 + step + size) % size) + 1));
  }
  if (!followAddress()) showModule(1);
}
