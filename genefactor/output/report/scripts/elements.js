// The only way that the scripts make elements, so that names never pass as markup; and numbers as text.

const byId = (id) => document.getElementById(id);
const range = (length) => Array.from({ length }, (_, i) => i);
const capital = (word) => word[0].toUpperCase() + word.slice(1);
const count = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const percent = (share) => `${fixed(100 * share, 0)}%`;

// With a real minus sign, and none before a zero; empty if missing.
const fixed = (value, digits = 2) =>
  Number.isNaN(value) ? "" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "").replace("-", "−");

function pValue(value) {
  if (Number.isNaN(value)) return "";
  if (value < 1e-300) return "<1e−300";
  if (value >= 1e-3) return `${Number(value.toPrecision(2))}`;
  return value.toExponential(0).replace(/-(\d+)/, (_, power) => `−${power.padStart(2, "0")}`);
}

// A function is a listener. Attributes and children that are false, null or undefined are left out.
function filled(node, attributes, children) {
  const given = (value) => value !== false && value != null;
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (given(value)) node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (given(child)) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const note = (...words) => html("p", { class: "note" }, words);
const button = (words, click, more) => html("button", { type: "button", click, ...more }, words);

addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});
