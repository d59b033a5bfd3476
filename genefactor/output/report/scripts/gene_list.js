// A set's genes, to read, copy or save.

// The lists that a set offers: [value in the address, title, members].
function listsOf(set) {
  const members = membersOf(set);
  if (set.kind === "program") {
    const falling = members.filter(({ weight }) => weight < 0).reverse();
    const lists = [["", "Rising genes", members.filter(({ weight }) => weight > 0)], ["falling", "Falling genes", falling], ["all", "All genes", members]];
    return falling.length ? lists.filter(([, , own]) => own.length) : [["", "All genes", members]];
  }
  const core = set.kind === "module" ? members.filter(({ row }) => GENES[row].core) : [];
  return [["", "All genes", members], ...(core.length && core.length < members.length ? [["core", "Core genes", core]] : [])];
}

function memberRecord({ kind }, { set, row, weight, ...more }) {
  if (kind === "module") return GENES[row];
  return { [kind]: set, ...geneNames(row), [WORDS[kind].weight]: weight, ...more, module: GENES[row].module };
}

function geneList(set) {
  const lists = listsOf(set);
  const current = () => lists.find(([value]) => value === chosen("list", lists.map(([value]) => value)));
  const names = () => current()[2].map(({ row }) => (STATE.names === "ids" ? GENES[row].gene : nameOf(row)));
  const status = html("span", { role: "status", class: "screen" });
  const box = following(() => [STATE.list, STATE.names], () => {
    status.textContent = "";
    return html("p", { class: "genes" }, names().map((name) => [html("span", {}, name), " "]));
  });
  async function copy() {
    try {
      await navigator.clipboard.writeText(names().map(asText).join("\n"));
      status.textContent = "Copied, one a line.";
    } catch {
      getSelection().selectAllChildren(box);
      status.textContent = "Selected: press Ctrl+C or ⌘C.";
    }
  }
  const save = tsvButton(`${titleOf(set)} genes`, () => current()[2].map((member) => memberRecord(set, member)));
  return html("figure", { class: "wide" },
    html("div", { class: "tools" }, html("h4", {}, `Genes, by ${WORDS[set.kind].weight}`), saveButtons(save)),
    html("p", { class: "controls" },
      choice("Genes to list", "list", lists.map(([value, title, own]) => [value, `${title} (${count(own.length)})`])),
      "symbol" in GENES[0] && choice("Names", "names", [["", "as symbols"], ["ids", "as ids"]]),
      button("Copy", copy, { class: "screen" }), status),
    box);
}
