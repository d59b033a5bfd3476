"""Tables with one row for each module, submodule or program. `genes` is `Results.modules`."""

import numpy as np
import pandas as pd

from genefactor.gene_sets import GeneSets
from genefactor.results.names import shown_names

_HUBS, _TOP_GENES = 5, 10


def summary_of(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    """module_summary.tsv, submodules.tsv or program_summary.tsv, without the labels."""
    if sets.kind == "module":
        return _modules(genes)
    return _submodules(sets, genes) if sets.kind == "submodule" else _programs(sets, genes)


def _modules(genes: pd.DataFrame) -> pd.DataFrame:
    genes = genes[genes["module"] > 0].sort_values(["module", "hub_rank"])
    genes = genes.assign(squared=genes["membership"] ** 2, shown=shown_names(genes))
    return genes.groupby("module", as_index=False).agg(
        size=("gene", "size"),
        core_size=("core", "sum"),
        confidence=("confidence", "mean"),
        variance_explained=("squared", "mean"),
        hubs=("shown", lambda names: ", ".join(names[:_HUBS])),
    )


def _submodules(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    modules = genes["module"].to_numpy()
    homes = [np.bincount(modules[sets.ranked(number)[0]]).argmax() for number in sets.numbers]
    columns = {"size": sets.sizes, "module": np.array(homes, np.int64)}
    return pd.DataFrame({"submodule": sets.numbers, **columns, "hubs": _first(sets, genes, _HUBS)})


def _programs(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "size": sets.sizes,
        "variance_explained": (sets.weights**2).sum(axis=0) / len(genes),
        "top_genes": _first(sets.rising, genes, _TOP_GENES),
    }
    return pd.DataFrame({"program": sets.numbers, **columns})


def _first(sets: GeneSets, genes: pd.DataFrame, count: int) -> pd.Series:
    names = shown_names(genes).to_numpy(object)
    lists = [", ".join(names[sets.ranked(number)[0][:count]]) for number in sets.numbers]
    return pd.Series(lists, dtype=object)
