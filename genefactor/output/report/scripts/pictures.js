// A chart as a file of its own, SVG or PNG, with its title, whole labels, key and caption.

const STYLES = ["fill", "fill-opacity", "stroke", "stroke-width", "stroke-dasharray"];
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
