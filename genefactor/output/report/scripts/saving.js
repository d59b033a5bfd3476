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

const saveButtons = (...buttons) => html("span", { class: "save screen" }, "Save", buttons);
