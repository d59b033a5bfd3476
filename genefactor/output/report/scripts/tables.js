// Files that the page hands to the user, and tables as TSV under the rules of exports/tables.py.

const CONTROL = /[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]/gu;
const FORMULA = /^[\s"]*[=+\-@]/;
const HARMLESS = /^([+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+/-]+)$/;
const NEEDS_QUOTES = /"|[,;]\s*[=+\-@]/;

function download(name, ending, blob) {
  const stem = name.toLowerCase().match(/[\p{L}\p{N}]+/gu).join("_").slice(0, 80);
  const link = html("a", { href: URL.createObjectURL(blob), download: `${stem}.${ending}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// Characters that neither a table nor XML can hold, as Python writes them.
function spelledOut(words) {
  return words.replace(CONTROL, (character) => {
    const code = character.charCodeAt(0).toString(16);
    const numbered = code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
    return { "\t": "\\t", "\n": "\\n", "\r": "\\r" }[character] ?? numbered;
  });
}

// A name that no spreadsheet takes for a formula, or for more than one cell.
function asText(name) {
  const words = spelledOut(name);
  return FORMULA.test(words) && !HARMLESS.test(words) ? `'${words}` : words;
}

function asCell(value) {
  if (value == null || Number.isNaN(value)) return "";
  if (typeof value === "number") return `${Number.isInteger(value) ? value : Number(value.toPrecision(6))}`;
  const words = asText(value);
  return NEEDS_QUOTES.test(words) ? `"${words.replaceAll('"', '""')}"` : words;
}

// `records()` gives the rows: objects that all have the same keys.
function tsvButton(name, records) {
  function save() {
    const rows = records();
    const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((row) => `${row.map(asCell).join("\t")}\n`);
    download(name, "tsv", new Blob(lines, { type: "text/tab-separated-values" }));
  }
  return button("TSV", save, { "aria-label": `Save ${name} as TSV` });
}

// A row with the columns that the file `name` declares, in their order, as far as the page holds them.
const declared = (name, row) =>
  Object.fromEntries(DATA.columns[name].filter((column) => column in row).map((column) => [column, row[column]]));

const saveButtons = (...buttons) => html("span", { class: "save screen" }, "Save", buttons);

// Tables: building, sorting and saving. Cells sort by data-sort, or else by their text; empty ones
// go last. A header with data-first="descending" starts with the largest.

const collator = new Intl.Collator("en", { numeric: true });

const SORTED = new Map(); // by a table's name, for when it is drawn again

function sortRows(sorted, header, descending) {
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");

  const rows = [...sorted.tBodies[0].rows].map((row) => {
    const cell = row.cells[header.cellIndex];
    const text = (cell.dataset.sort ?? cell.textContent).trim();
    return { row, text, number: Number(text.replaceAll(",", "").replace("−", "-")) };
  });
  const numeric = rows.every(({ number }) => !Number.isNaN(number));
  const order = (a, b) => (numeric ? a.number - b.number : collator.compare(a.text, b.text));
  rows.sort((a, b) => !a.text - !b.text || (descending ? order(b, a) : order(a, b)));
  for (const { row } of rows) sorted.tBodies[0].append(row);
}

// Gives a div.table its sorting, its button to save `records()`, and a sign that it scrolls.
function equipTable(holder, name, records) {
  const [frame, grid] = [holder.querySelector(".scroll"), holder.querySelector("table")];
  for (const header of grid.querySelectorAll(".sortable thead th")) {
    header.append(html("button", { type: "button" }, [...header.childNodes]));
    header.addEventListener("click", () => {
      const previous = header.getAttribute("aria-sort");
      const descending = previous ? previous === "ascending" : header.dataset.first === "descending";
      SORTED.set(name, { column: header.cellIndex, descending });
      sortRows(grid, header, descending);
    });
  }
  const { column, descending } = SORTED.get(name) ?? {};
  if (grid.rows[0].cells[column]) sortRows(grid, grid.rows[0].cells[column], descending);
  holder.prepend(html("p", { class: "tools screen" }, scrollSign(frame), saveButtons(tsvButton(name, records))));
  return holder;
}

// Says that the frame scrolls, as many browsers hide their scroll bars.
function scrollSign(frame) {
  const sign = html("small", { class: "screen" });
  function check() {
    const { width, height } = frame.firstElementChild.getBoundingClientRect();
    const [wide, long] = [width > frame.clientWidth + 1, frame.matches(".tall") && height > frame.clientHeight + 1];
    const rows = long && `${counted(frame.querySelectorAll("tbody tr").length, "row")} ↕`;
    sign.textContent = [rows, wide && "Scrolls sideways ⇆"].filter(Boolean).join(" · ");
    frame.classList.toggle("fits", !wide); // only then can its header stay in view
  }
  const observer = new ResizeObserver(() => requestAnimationFrame(check));
  observer.observe(frame);
  observer.observe(frame.firstElementChild);
  return sign;
}

// `columns` are [header, cell(row), class]. A cell is its content, or a whole <td>.
// `records()` is what is saved: whole names and plain numbers, whatever is shown.
function table(name, rows, columns, records, { sortable = false, tall = false, kind = "" } = {}) {
  const cell = (content, style) => (content instanceof HTMLTableCellElement ? content : html("td", { class: style }, content));
  const head = columns.map(([header, , style]) => html("th", { class: style, "data-first": style === "shaded" && "descending" }, header));
  const body = rows.map((row) => html("tr", {}, columns.map(([, content, style]) => cell(content(row), style))));
  const grid = html("table", { class: sortable ? `sortable ${kind}` : kind }, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body));
  return equipTable(html("div", { class: "table" }, html("div", { class: tall ? "scroll tall" : "scroll" }, grid)), name, records);
}

const pCell = (value) => html("td", { class: "number", "data-sort": Number.isNaN(value) ? "" : value }, pValue(value));

// The tables that came as HTML name their records in DATA.tables.
for (const holder of document.querySelectorAll("[data-table]")) {
  equipTable(holder, holder.dataset.table, () => DATA.tables[holder.dataset.table]);
}
