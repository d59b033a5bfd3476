// A set's first genes: their network and their expression.

const EDGES_PER_HUB = 3;

// Hubs are nearly all joined to each other, so each keeps only its strongest edges.
function strongestEdges(codes, size) {
  const edges = new Map();
  for (const a of range(size)) {
    const code = (b) => codes[a * size + b];
    const partners = range(size).filter(code).sort((b, c) => Math.abs(code(c)) - Math.abs(code(b)));
    for (const b of partners.slice(0, EDGES_PER_HUB)) edges.set(`${[a, b].sort()}`, { a, b, r: correlationOf(code(b)) });
  }
  return [...edges.values()];
}

// Even places on a ring, so that labels never collide. Genes swap while that shortens the edges.
function ringPlaces(edges, size) {
  const places = range(size);
  const length = () => edges.reduce((sum, { a, b }) => sum + Math.abs(Math.sin((Math.PI * (places[a] - places[b])) / size)), 0);
  const swap = (a, b) => ([places[a], places[b]] = [places[b], places[a]]);
  let [best, before] = [length(), Infinity];
  while (best < before) {
    before = best;
    for (const a of range(size)) {
      for (const b of range(a)) {
        swap(a, b);
        if (length() < best - 1e-9) best = length();
        else swap(a, b);
      }
    }
  }
  return places.map((place) => (2 * Math.PI * (place + 0.5)) / size).map((angle) => [Math.sin(angle), Math.cos(angle)]);
}

function hubNetwork(set) {
  const codes = DATA.views[set.kind].networks[set.number - 1];
  const hubs = membersOf(set).slice(0, Math.sqrt(codes.length));
  const edges = strongestEdges(codes, hubs.length);
  const places = ringPlaces(edges, hubs.length);
  const strengths = edges.map(({ r }) => Math.abs(r));
  const [weakest, strongest] = [Math.min(...strengths), Math.max(...strengths)];
  const look = (r) => ({ class: r < 0 ? "edge negative" : "edge", "stroke-width": 0.6 + (1.8 * (Math.abs(r) - weakest)) / (strongest - weakest || 1) });
  const { first, weight } = WORDS[set.kind];
  const drawing = chart("Hub network", (width) => {
    const room = roomFor(hubs.map(({ row }) => nameOf(row)), 0.26 * width);
    const [across, down] = [Math.min(width / 2 - room - 12, 150), 122];
    const at = (i) => [width / 2 + across * places[i][0], down + 18 - down * places[i][1]];
    const nodes = hubs.map((hub, i) => {
      const [[x, y], side] = [at(i), places[i][0] < 0 ? -1 : 1];
      const label = text(x + 11 * side, y - 7 * places[i][1], nameOf(hub.row), side < 0 ? "end" : "start", { room });
      const circle = dot(x, y, `${nameOf(hub.row)}: rank ${i + 1}, ${weight} ${fixed(hub.weight)}`, { r: 9 - 0.3 * i, class: "node" });
      return svg("a", { class: "gene", href: geneAddress(hub.row) }, circle, label);
    });
    const widths = edges.length ? [weakest, strongest].map((r) => [stroke(look(r)), `r = ${fixed(r, strongest < 0.2 ? 3 : 2)}`]) : [];
    const negative = edges.some(({ r }) => r < 0) && [stroke(look(-strongest)), "negative"];
    const [height, legend] = key([...widths, negative], 2 * down + 32, width);
    return [height, edges.map(({ a, b, r }) => line(...at(a), ...at(b), look(r))), nodes, legend];
  });
  const heading = set.kind === "program" ? "Network of top genes" : "Hub network";
  const caption = `The first ${hubs.length} ${first}, sized by rank, each with its ${EDGES_PER_HUB} strongest edges among them.`;
  return figure({ heading, title: `${titleOf(set)}: ${heading.toLowerCase()}`, caption, drawing });
}

function hubExpression(set) {
  const { genes, shades } = DATA.views[set.kind].heatMaps[set.number - 1];
  const names = membersOf(set).slice(0, genes).map(({ row }) => nameOf(row));
  const samples = shades.length / genes;
  const drawing = chart("Expression", (width) => {
    const [room, step] = [roomFor(names, 0.3 * width), Math.min(26, 272 / genes)];
    const box = { x: room + 5, y: 0, width: width - room - 5, height: step * genes };
    const map = cells(genes, samples, (row, column) => shades[row * samples + column] / 127, box);
    const labels = names.map((name, i) => text(room, step * (i + 0.5), name, "end", { room }));
    return [box.height + 24, map, labels, colourKey(Math.min(box.x, width - 270), box.height + 16, DATA.heatLimit, "standard deviations")];
  });
  const { first, score } = WORDS[set.kind];
  const caption = `The first ${genes} ${first} in ${samples} ${DATA.unit}, from low to high ${score}.`;
  return figure({ heading: "Expression", title: `${titleOf(set)}: expression`, caption, drawing });
}
