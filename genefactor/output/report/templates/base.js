// The page's data, and the only way that its scripts make elements: names never pass as markup.

const DATA = JSON.parse(document.getElementById("data").textContent, (key, value) => {
  if (!value?.typed) return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new window[value.typed](bytes.buffer);
});

const byId = (id) => document.getElementById(id);
const range = (length) => Array.from({ length }, (_, i) => i);
const count = (value) => value.toLocaleString("en");
const fixed = (value, digits = 2) =>
  Number.isNaN(value) ? "" : value.toFixed(digits).replace("-", "−");
const percent = (share) => `${Math.round(100 * share)}%`;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat());
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// A table. A header that starts with "#" marks a column of numbers.
function table(headers, rows) {
  const kinds = headers.map((header) => (header.startsWith("#") ? { class: "number" } : {}));
  const head = headers.map((header, i) => html("th", kinds[i], header.replace(/^#/, "")));
  const body = rows.map((row) => html("tr", {}, row.map((cell, i) => html("td", kinds[i], cell))));
  const parts = [html("thead", {}, html("tr", {}, head)), html("tbody", {}, body)];
  return html("div", { class: "scroll" }, html("table", {}, parts));
}
