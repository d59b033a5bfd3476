// Every table.sortable sorts by a click on a header. Cells sort by data-sort, or else by their
// text; empty ones go last. A header with data-first="descending" starts with the largest.

const collator = new Intl.Collator("en", { numeric: true });

function sortRows(sorted, header) {
  const previous = header.getAttribute("aria-sort");
  const descending = previous ? previous === "ascending" : header.dataset.first === "descending";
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

for (const sorted of document.querySelectorAll("table.sortable")) {
  for (const header of sorted.tHead.rows[0].cells) {
    header.append(html("button", { type: "button" }, [...header.childNodes]));
    header.addEventListener("click", () => sortRows(sorted, header));
  }
}

// A header can stay in view only if its table needs no sideways scrolling.
for (const holder of document.querySelectorAll(".scroll:not(.tall)")) {
  const fit = () => holder.classList.toggle("fits", holder.firstElementChild.offsetWidth <= holder.clientWidth);
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(holder);
}
