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

function refresh() {
  for (const element of document.querySelectorAll(".live")) if (element.isConnected) element.refresh();
  drawCharts();
}

function scrollToPlace() {
  const atSet = SET_NAME.test(STATE.place);
  byId(atSet ? "module" : STATE.place)?.scrollIntoView();
  if (atSet && STATE.trait) document.querySelector(".by-trait")?.scrollIntoView({ block: "nearest" });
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
