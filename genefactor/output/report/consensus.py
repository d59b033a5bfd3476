"""The page of a consensus."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.output.report.rendering import render
from genefactor.results.consensus import Consensus
from genefactor.results.names import shown_names
from genefactor.settings import SIGNIFICANT
from genefactor.stages.consensus import Sharing
from genefactor.store.layout import REPORT

_TERMS_SHOWN = 8
_TESTS_SHOWN = 100


def write_consensus_report(consensus: Consensus, path: Path) -> None:
    """One file that opens offline."""
    specific = consensus.specific.sort_values("most_retained", kind="stable")
    unshared = specific["status"].isin([Sharing.SPECIFIC.value, Sharing.PARTLY.value])
    tests = _trait_rows(consensus.traits)
    render(
        "consensus.html",
        path,
        info=consensus.info,
        reports=_reports(consensus, path.parent),
        names=list(consensus.runs),
        findings=consensus.findings,
        modules=_module_rows(consensus),
        tested=not consensus.traits.empty,
        tests=tests[:_TESTS_SHOWN],
        all_tests=len(tests),
        significant=SIGNIFICANT,
        unshared=list(specific[unshared].itertuples()),
    )


def _reports(consensus: Consensus, folder: Path) -> dict[str, dict[str, Any]]:
    """The way from the page to each run's own, and how many warnings are there."""
    return {
        name: {
            "link": Path(os.path.relpath(run.path / REPORT, folder)).as_posix(),
            "warnings": len(run.warnings),
        }
        for name, run in consensus.runs.items()
    }


def _module_rows(consensus: Consensus) -> list[dict[str, Any]]:
    genes = consensus.modules.sort_values("hub_rank")
    names = shown_names(genes).groupby(genes["module"]).agg(list)
    strength, terms = consensus.module_strength.groupby("module"), consensus.enrichment
    terms = terms[(terms["fdr"] <= SIGNIFICANT) & (terms["redundant_with"].fillna("") == "")]
    return [
        {
            **row._asdict(),
            "genes": names[row.module],
            "strength": list(strength.get_group(row.module).itertuples()),
            "terms": list(terms[terms["module"] == row.module].head(_TERMS_SHOWN).itertuples()),
        }
        for row in consensus.summary.itertuples()
    ]


def _trait_rows(traits: pd.DataFrame) -> list[dict[str, Any]]:
    """The tests that any run finds significant, with each run's result: the most replicated first.

    Effects against different reference levels cannot be compared, so they get separate rows.
    """
    keys = ["module", "trait", "level", "reference", "test"]
    two_levels = traits["test"].eq("t-test").groupby([traits["run"], traits["trait"]])
    traits = traits[~(two_levels.transform("any") & traits["test"].eq("contrast"))]  # a repeat
    traits = traits.assign(found=traits["fdr"] <= SIGNIFICANT)
    groups = traits.groupby(keys, dropna=False)
    order = groups.agg(found=("found", "sum"), p_value=("p_value", "min")).query("found > 0")
    return [
        {
            **dict(zip(keys, key, strict=True)),
            "found": found,
            "runs": {row.run: row for row in groups.get_group(key).itertuples()},
        }
        for key, found in order.sort_values(["found", "p_value"], ascending=[False, True])[
            "found"
        ].items()
    ]
