"""What a command found, in a few lines for the terminal."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.errors import counted
from genefactor.gene_sets import shown_names
from genefactor.names import listed
from genefactor.output.console import printable
from genefactor.results import Results
from genefactor.results.leading import associations, leading_sets
from genefactor.results.query import Query
from genefactor.results.runs import Consensus
from genefactor.significance import SIGNIFICANT
from genefactor.store.layout import REPORT

_ROWS, _NEIGHBOURS, _WIDEST_CELL = 8, 12, 56


def print_summary(outcome: Results | Consensus | Query | str) -> None:
    """Say it on standard output."""
    if isinstance(outcome, str):
        lines = [outcome]
    elif isinstance(outcome, Query):
        lines = list(_answer(outcome))
    else:
        found = outcome.findings if isinstance(outcome, Consensus) else _sets(outcome)
        report = Path(outcome.path or "", REPORT)
        lines = ["", *found, "", f"Open {report}. The tables and gene_lists/ are beside it."]
    print(printable("\n".join(lines)))


def _sets(results: Results) -> list[str]:
    counts = [counted(len(view.sets), kind) for kind, view in results.views.items() if view.sets]
    sentences = ["No modules."] if results.summary.empty else []
    sentences += [f"Found {listed(counts)}."] if counts else []
    rows = [
        [f"{s.kind} {s.set}", s.size, ", ".join(s.genes.split(", ")[:3]), s.traits, s.label]
        for s in leading_sets(results, _ROWS).itertuples()
    ]
    table = _columns(["Set", "Genes", "First genes", "Traits", "Label"], rows)
    return [" ".join(sentences) + " The best supported:" * bool(rows), *table]


def _answer(found: Query) -> Iterator[str]:
    names = shown_names(found.genes).tolist()
    shown = ", ".join(names[:_ROWS]) + ", ..." * (len(names) > _ROWS)
    if len(names) == 1:
        gene = found.genes["gene"].iloc[0]
        yield shown + f" ({gene})" * (gene != shown)
        sets, measures = found.sets, {"Weight": "{0.weight:.2f}", "Genes": "{0.size}"}
    else:
        correlation, p_value = found.coherence
        yield f"{len(names):,} genes: {shown}"
        yield f"Mean correlation {correlation:.2f} (p = {p_value:.3f} against random genes)."
        sets = found.sets[found.sets["fdr"] <= SIGNIFICANT]
        measures = {"Overlap": "{0.overlap} of {0.size}", "FDR": "{0.fdr:.2g}"}
    yield from found.remarks()
    about = {"Set": "{0.kind} {0.set}", **measures, "Label": "{0.label}", "Caution": "{0.caution}"}
    none = "It is in no set." if len(names) == 1 else "No set holds more of them than chance would."
    yield from _section(about, sets, none)

    nearest = found.neighbors.head(_NEIGHBOURS)
    pairs = zip(shown_names(nearest), nearest["correlation"], strict=True)
    yield "\nNearest genes (correlation): " + ", ".join(f"{name} {r:.2f}" for name, r in pairs)
    if len(found.traits):
        hits = associations(found.traits).drop_duplicates("trait")
        fdr = hits["fdr"].map("{:.2g}".format).replace("nan", "no donors")
        hits = hits.assign(result=[_result(row) for row in hits.itertuples()], fdr=fdr)
        about = {"Trait": "{0.trait}", "Effect": "{0.result}", "FDR": "{0.fdr}"}
        yield from _section(about, hits, "No trait is associated with its score.")


def _result(test: Any) -> str:
    if test.test == "cox":
        return f"hazard ratio {test.hazard_ratio:.2f} for one SD"
    if test.test == "t-test":
        direction = "higher" if test.effect > 0 else "lower"
        return f"{direction} than in {test.reference}"
    return f"r = {test.effect:.2f}" if test.test == "correlation" else f"R² = {test.strength:.2f}"


def _section(cells: dict[str, str], table: pd.DataFrame, if_empty: str) -> list[str]:
    rows = [[cell.format(row) for cell in cells.values()] for row in table[:_ROWS].itertuples()]
    more = [f"  and {len(table) - _ROWS} more"] * (len(table) > _ROWS)
    return ["", *(_columns(list(cells), rows) or [if_empty]), *more]


def _columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """The lines of a small table, without the columns that are empty."""
    cells = [map(_shortened, row) for row in (header, *rows)]
    filled = [column for column in zip(*cells, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in filled]
    return [f"  {'  '.join(row)}".rstrip() for row in zip(*padded, strict=True)]


def _shortened(cell: object) -> str:
    text = " ".join(str(cell).split())
    return text if len(text) <= _WIDEST_CELL else f"{text[: _WIDEST_CELL - 3]}..."
