// What every page stands on: its data as rendering.py packed it, its elements, and its address.

const DATA = JSON.parse(document.getElementById("data").textContent, (key, value) => {
  if (value?.$typed) {
    const text = atob(value.base64);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new window[value.$typed](bytes.buffer);
  }
  if (value?.$rows === undefined) return value;
  const rows = Array.from({ length: value.$rows }, () => ({}));
  for (const [name, { texts, values }] of value.columns) {
    rows.forEach((row, i) => (row[name] = texts ? texts[values[i]] : values[i]));
  }
  return rows;
});

// The middle of the code's step, which rounds as the correlation itself does.
const correlationOf = (code) => (code + 0.5) / 20000;

// The only way that the scripts make elements, so that names never pass as markup; and numbers as text.

const byId = (id) => document.getElementById(id);
const range = (length) => Array.from({ length }, (_, i) => i);
const capital = (word) => word[0].toUpperCase() + word.slice(1);
const count = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const sentences = (...parts) => parts.filter(Boolean).join(" ");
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

// The items under each value of `key(item)`, in their order.
function grouped(items, key) {
  const groups = new Map();
  for (const item of items) groups.get(key(item))?.push(item) ?? groups.set(key(item), [item]);
  return groups;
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

// The address holds every choice on the page, so that Back, a reload and a shared link restore it.
// `#module-3?trait=age` is at an open set; `#genes?set=module-3&find=TP53` is at another place.

const SET_NAME = /^(module|submodule|program)-(\d+|all)$/;

function readAddress(address) {
  const [place, query] = address.slice(1).split("?");
  return { ...Object.fromEntries(new URLSearchParams(query)), ...(SET_NAME.test(place) && { set: place }), place };
}

function addressOf({ place, ...choices }) {
  const made = Object.entries(choices).filter(([key, value]) => value && !(key === "set" && value === place));
  return `#${place}${made.length ? "?" : ""}${new URLSearchParams(made)}`;
}

let STATE = readAddress(location.hash);

// An element that `draw()` fills, and fills again when the value of `watch()` changes.
function following(watch, draw) {
  const holder = html("div", { class: "live" });
  let drawn;
  holder.refresh = () => {
    const wanted = JSON.stringify([watch()]);
    if (wanted === drawn) return;
    drawn = wanted;
    holder.replaceChildren();
    filled(holder, {}, [draw()]);
  };
  holder.refresh();
  return holder;
}

// Which of these values the address chooses under `key`, or else the first.
const chosen = (key, values) => (values.includes(STATE[key]) ? STATE[key] : values[0]);

// A list of [value, words] that keeps its choice under `key` in the address.
function choice(label, key, options, change = (value) => go({ [key]: value })) {
  const values = options.map(([value]) => value);
  const attributes = { class: "live", "aria-label": label, change: () => change(values[list.selectedIndex]) };
  const list = html("select", attributes, options.map(([, words]) => html("option", {}, words)));
  list.refresh = () => (list.selectedIndex = values.indexOf(chosen(key, values)));
  list.refresh();
  return list;
}

// Of the parts that came as HTML for each kind of set, shows those of `openKind()`.
function equipKinds(openKind) {
  for (const part of document.querySelectorAll("[data-kind]")) {
    part.classList.add("live");
    part.refresh = () => (part.hidden = part.dataset.kind !== openKind());
  }
}

function refresh() {
  for (const element of document.querySelectorAll(".live")) if (element.isConnected) element.refresh();
  drawCharts();
}

function scrollToPlace() {
  byId(SET_NAME.test(STATE.place) ? "module" : STATE.place)?.scrollIntoView();
}

function go(change, { replace = false } = {}) {
  STATE = { ...STATE, ...change };
  const address = addressOf(STATE);
  if (address !== location.hash) history[replace ? "replaceState" : "pushState"]("seen", "", address);
  refresh();
}

// Call it once the page is built.
function followAddress() {
  document.addEventListener("click", (event) => {
    const link = event.target.closest('a[href^="#"]');
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const wanted = readAddress(link.getAttribute("href"));
    go({ ...(wanted.set && { trait: "" }), ...wanted });
    scrollToPlace();
  });
  addEventListener("popstate", (event) => {
    STATE = readAddress(location.hash);
    refresh();
    // The browser returns to where a visited entry was scrolled, but knows no typed place.
    if (!event.state) scrollToPlace();
    history.replaceState("seen", "");
  });
  refresh();
  scrollToPlace();
  history.replaceState("seen", "");
}
