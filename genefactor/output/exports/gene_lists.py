"""gene_lists/: the genes of every set, for tools that test or plot lists."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from genefactor.gene_ids import unversioned
from genefactor.gene_sets import GeneSets, shown_names
from genefactor.output.exports.tables import Writer, write_lines


def gene_lists(
    genes: pd.DataFrame, labelled: Iterable[tuple[GeneSets, Sequence[str]]]
) -> dict[str, Writer]:
    """The lists by id and, where that differs, by symbol or by id without its version.

    `genes` has the column `gene` and perhaps `symbol`. Each collection comes with its labels.
    """
    lists: dict[str, np.ndarray] = {"background": np.arange(len(genes))}
    catalogues: dict[str, dict[str, str]] = {}
    for sets, labels in labelled:
        catalogue = catalogues[f"{sets.kind}s"] = {}
        for number, name, label in zip(sets.numbers, sets.names, labels, strict=True):
            lists[name], catalogue[name] = sets.rising.ranked(number)[0], label or "na"
            members = sets.ranked(number)[0]
            if len(members) > len(lists[name]):
                lists[f"{name}_negative"] = members[~np.isin(members, lists[name])]
                catalogue[f"{name}_negative"] = "na"

    ids = genes["gene"].to_numpy(object)
    symbols = shown_names(genes.assign(gene=list(map(unversioned, ids)))).to_numpy(object)
    folders = {"gene_lists": ids} | ({"gene_lists/symbols": symbols} if any(symbols != ids) else {})
    files: dict[str, Writer] = {}
    for folder, names in folders.items():
        named = {name: pd.unique(names[rows]) for name, rows in lists.items()}  # symbols repeat
        for name, listed in named.items():
            files[f"{folder}/{name}.txt"] = partial(write_lines, listed[:, None])
        for kind, catalogue in catalogues.items():
            lines = [[name, label, *named[name]] for name, label in catalogue.items()]
            files[f"{folder}/{kind}.gmt"] = partial(write_lines, lines)
    return files
