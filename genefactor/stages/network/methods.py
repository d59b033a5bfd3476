"""What the network stage says of itself, on the console and in a paper's Methods."""

import pandas as pd

from genefactor.errors import counted
from genefactor.progress import Decision
from genefactor.stages.network.options import MEASURES, NetworkSettings


def of_edges(edges: pd.DataFrame, settings: NetworkSettings, threshold: float) -> Decision:
    measure, direct = MEASURES[settings.measure], int((edges["source"] == "direct").sum())
    nearest = f", among each gene's {counted(settings.neighbors, 'nearest neighbour')}"
    return Decision(
        "edges",
        f"{len(edges):,} edges have a {measure} probably above {threshold:g}"
        f"{' in size' if settings.unsigned else ''}; {direct:,} of them are direct pairs, which no "
        "factor explains.",
        f"Each pair's {measure} and 95% interval were taken from the posterior, and widened by the "
        "jackknife where outlying samples make a pair less certain. Direct pairs, whose residuals "
        "still correlate after the factors (Bonferroni-corrected test), were estimated from the "
        f"samples alone. Genes were joined where their {'absolute ' * settings.unsigned}{measure} "
        f"probably exceeds {threshold:g} (Bayesian false discovery rate {settings.fdr:g})"
        f"{nearest if settings.neighbors else ''}. That gave {counted(len(edges), 'edge')}, with "
        f"{counted(direct, 'direct pair')} among them.",
        {"edges": len(edges), "direct": direct, "threshold": threshold},
        heading="Edges",
    )


def of_modules(labels: pd.Series, settings: NetworkSettings, threshold: float) -> Decision:
    modules, held = int(labels.max()), int((labels > 0).sum())
    return Decision(
        "modules",
        f"{modules:,} modules hold {held:,} of {len(labels):,} genes.",
        f"Modules of at least {settings.min_size} genes were found by Leiden clustering "
        f"(modularity, resolution {settings.resolution:g}), with edges weighted by a similarity "
        "that damps the broadest patterns. Near-identical modules were merged, and genes moved to "
        "the nearest module's centre. A module's eigengene is the mean of its standardised genes"
        f"{', those that oppose it reversed' * settings.unsigned}, a gene's membership is its "
        "correlation with the eigengene, and hubs are the genes of highest membership. Genes whose "
        f"membership was at most {threshold:g} left their module. A gene's confidence is the share "
        "of rebuilds of the network, from single posterior draws that are widened to mimic a new "
        "sample, in which it stays with its module.",
        {"modules": modules, "genes": held},
    )


def of_other_kinds(told: str, single_cell: bool) -> Decision:
    scores = "weighted means of those genes" if single_cell else "least-squares scores"
    return Decision(
        "submodules_and_programs",
        told,
        "Submodules are tight branches of an average-linkage tree along the edges, on whitened "
        "loadings, kept if their genes correlate beyond what they share with their neighbours; "
        "they are scored like modules, and need not lie within one. Programs are the factors "
        "rotated to rest on few genes, kept if the posterior and the edges support them. Their "
        "members are the genes with a large weight of certain sign and an edge to another member, "
        f"and their activities are {scores}.",
        heading="Submodules and programs",
    )
