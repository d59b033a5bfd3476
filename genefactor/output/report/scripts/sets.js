// Gene sets: their names, their links, and which is open. A set is { kind, number }.

const KINDS = Object.keys(DATA.views);
const WORDS = {
  module: { score: "eigengene", first: "hubs", weight: "membership" },
  submodule: { score: "eigengene", first: "hubs", weight: "membership" },
  program: { score: "activity", first: "genes", weight: "weight" },
};

const idOf = ({ kind, number }) => `${kind}-${number}`;
const titleOf = ({ kind, number }) => `${capital(kind)} ${number}`;
const summaryOf = ({ kind, number }) => DATA.views[kind].summary[number - 1];
const membersOf = ({ kind, number }) => DATA.views[kind].members.filter((member) => member.set === number);
const setsOf = (kind) => DATA.views[kind].summary.map((_, i) => ({ kind, number: i + 1 }));
const drawnSets = (kind) => setsOf(kind).slice(0, DATA.views[kind].networks.length);
const setAddress = (set, trait) => addressOf({ place: idOf(set), trait });
const setLink = (set, words = `${set.kind} ${set.number}`) => html("a", { href: setAddress(set) }, words);

// Its best term, or else its first genes.
function aboutSet(set) {
  const { label, hubs, top_genes } = summaryOf(set);
  return label ? label.split("; ")[0] : (hubs ?? top_genes).split(", ").slice(0, 3).join(", ");
}

const moduleCell = (number) => (number ? setLink({ kind: "module", number }, `${number}`) : "none");

// The address's set, or the first if it names none of this run. Its number may be "all".
function openSet() {
  const [, kind, number] = STATE.set?.match(SET_NAME) ?? [];
  if (!KINDS.includes(kind)) return { kind: KINDS[0], number: 1 };
  return { kind, number: number === "all" ? number : DATA.views[kind].summary[number - 1] ? Number(number) : 1 };
}

const openKind = () => openSet().kind;

// The switch between the kinds, at a place on the page.
function kindTabs(place) {
  const tab = (kind) => html("a",
    { href: addressOf({ place, set: `${kind}-1` }), "aria-current": kind === openKind() && "true" },
    `${capital(kind)}s `, html("small", {}, count(DATA.views[kind].summary.length)));
  return following(openKind, () => KINDS.length > 1 && html("p", { class: "tabs screen" }, KINDS.map(tab)));
}
