"""The findings and the methods of a run, in plain words."""

from pathlib import PurePath
from typing import Any

from genefactor.errors import counted
from genefactor.output.figures.content import top_terms, trait_values, whole_traits
from genefactor.output.report.rendering import number, p_value
from genefactor.results import Results
from genefactor.settings import SIGNIFICANT

UNSTABLE = 0.5
MEASURES = {"correlation": "correlation", "partial": "partial correlation"}
_MOST_TRAITS = 4
_NORMALIZING = ("Scaled ", "Took ", "Did not scale ", "Replaced each ", "Removed ", "Noise ")
_PRIORS = {
    "mgp": "multiplicative gamma process",
    "horseshoe": "horseshoe",
    "spike-slab": "spike-and-slab",
}

Sentence = list[str | int]  # a number stands for a link to that module


def findings(results: Results) -> list[Sentence]:
    """What the run found."""
    sizes, genes = results.summary["size"], len(results.modules)
    if sizes.empty:
        settings = results.info["settings"]
        cause = (
            f"The {counted(len(results.edges), 'edge')} joined no group of "
            f"{settings['min_size']} genes or more. A lower --min-size or --threshold"
            if len(results.edges)
            else f"No pair of genes has a correlation that is probably above "
            f"{settings['threshold']:g}. A lower --threshold"
        )
        return [[f"No modules were found. {cause} looks for weaker structure, without a new fit."]]
    held = f"{sizes.sum():,} of the {genes:,} genes"
    extremes = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
    first = (
        f"One module holds {held}."
        if len(sizes) == 1
        else f"{len(sizes):,} modules hold {held}, with {extremes} each."
    )
    return [[first], _enrichment(results), *_traits(results), *_stability(results)]


def _enrichment(results: Results) -> Sentence:
    if not results.has_enrichment:
        return ["No gene sets were given. To label the modules, run genefactor enrich."]
    terms = top_terms(results)
    if terms.empty:
        return [f"No module is enriched for a gene set at FDR {SIGNIFICANT}."]
    best = terms.loc[terms["p_value"].idxmin()]
    return [
        f"{_modules_are(terms['module'].nunique())} enriched for a gene set. The clearest is ",
        int(best["module"]),
        f", for “{best['name'] or best['term']}” ({best['overlap']} genes, "
        f"FDR {p_value(best['fdr'])}).",
    ]


def _traits(results: Results) -> list[Sentence]:
    tested = whole_traits(results)
    if tested.empty:
        return [["No trait was tested. A sample sheet (--samples) relates modules to traits."]]
    found = tested[tested["fdr"] <= SIGNIFICANT]
    if found.empty:
        return [[f"No module is associated with a trait at FDR {SIGNIFICANT}."]]
    sentences: list[Sentence] = []
    for trait, rows in list(found.groupby("trait", sort=False))[:_MOST_TRAITS]:
        best = rows.iloc[0]
        opening = f"{_modules_are(len(rows))} associated with “{trait}”"
        sentences.append(
            [
                opening + (", most strongly " if len(rows) > 1 else ": "),
                int(best["module"]),
                f", which {_direction(results, best)} (FDR {p_value(best['fdr'])}).",
            ]
        )
    if (others := found["trait"].nunique() - _MOST_TRAITS) > 0:
        sentences.append([f"Modules are also associated with {counted(others, 'other trait')}."])
    return sentences


def _direction(results: Results, test: Any) -> str:
    if test["test"] == "anova":
        level = trait_values(results, test["trait"], "anova").highest(test["module"])
        return f"owes {test['effect'] ** 2:.0%} of its variance to it and is highest in “{level}”"
    rises = test["effect"] > 0
    if test["test"] == "correlation":
        return f"{'rises' if rises else 'falls'} with it, r = {number(test['effect'])}"
    low, high = (test["reference"], test["level"])[:: 1 if rises else -1]
    return f"is higher in “{high}” than in “{low}”"


def _stability(results: Results) -> list[Sentence]:
    if not (count := int((results.summary["confidence"] < UNSTABLE).sum())):
        return []
    return [
        [
            f"{_modules_are(count)} unstable: when the network is rebuilt from posterior draws, "
            f"the genes stay together less than {UNSTABLE:.0%} of the time."
        ]
    ]


def methods(results: Results) -> str:
    """A paragraph for a paper, from the settings that the run used."""
    info = results.info
    parts = [_data(info), _preparation(info), _model(info), _network(info["settings"])]
    if len(results.traits):
        parts.append(
            "Eigengenes were tested against sample traits in linear models, with "
            "Benjamini-Hochberg correction over all tests."
        )
    if results.has_enrichment:
        parts.append(_gene_sets(info["settings"]))
    return " ".join(parts)


def _data(info: dict[str, Any]) -> str:
    data, pooled = info["data"], " and ".join(info["settings"]["aggregate"])
    return (
        f"Co-expression of {data['genes']:,} genes in {data['samples']:,} "
        f"{'cells' if data['single_cell'] else 'samples'}{pooled and f' (pooled by {pooled})'} was "
        f"analysed with genefactor {info['versions']['genefactor']}."
    )


def _preparation(info: dict[str, Any]) -> str:
    """From what the run decided, as the setting may only say "auto"."""
    steps = [text for text in info["decisions"] if text.startswith(_NORMALIZING)]
    told = [
        text if text.startswith("Noise") else f"We {text[0].lower()}{text[1:]}" for text in steps
    ]
    return " ".join([*told, "Each gene was standardised."])


def _model(info: dict[str, Any]) -> str:
    settings, found, groups = info["settings"], info["diagnostics"], info["data"]["groups"]
    iterations = found.get("iterations", settings["iterations"])
    if settings["model"] == "joint":
        model = (
            "by a distributed Gibbs sampler that builds on the divide-and-conquer scheme of Sabnis "
            "et al., with all factors shared by all genes (the joint model)"
        )
    else:
        rho = "learned" if settings["rho"] is None else f"fixed at {settings['rho']:g}"
        model = (
            "by the divide-and-conquer Gibbs sampler of Sabnis et al. (the split model), over "
            f"{counted(groups, 'random group')} of genes whose coupling ρ was {rho}"
        )
    return (
        f"A Bayesian factor model with {counted(found['factors'], 'factor')} and a "
        f"{_PRIORS[settings['prior']]} prior was fitted {model}. "
        f"{counted(found['chains'], 'chain')} of {iterations:,} iterations (burn-in "
        f"{found['burn_in']:,}, thinning {found['thin']}, seed {info['seeds']['fit']}) gave "
        f"{counted(found['draws'], 'draw')}."
    )


def _network(settings: dict[str, Any]) -> str:
    measure = MEASURES[settings["measure"]]
    nearest = f", among each gene's {counted(settings['neighbors'], 'nearest neighbour')}"
    return (
        f"Genes were joined where their {'absolute ' * settings['unsigned']}{measure} probably "
        f"exceeds {settings['threshold']:g} (Bayesian false discovery rate {settings['fdr']:g})"
        f"{nearest if settings['neighbors'] else ''}. Modules of at least {settings['min_size']} "
        f"genes were found by Leiden clustering (modularity, resolution "
        f"{settings['resolution']:g}), and each was summarised by the mean of its standardised "
        "genes, the eigengene."
    )


def _gene_sets(settings: dict[str, Any]) -> str:
    files = [*settings["gene_sets"], settings["obo"], settings["annotations"]]
    sources = [PurePath(file).name for file in files if file]
    if settings["organism"]:
        sources.append(f"the Gene Ontology for {settings['organism']}")
    smallest, largest = settings["term_size"]
    return (
        f"Modules were tested for over-representation of gene sets of {smallest} to {largest} "
        f"analysed genes, from {' and '.join(sources)}, by the hypergeometric test against the "
        "analysed genes that are annotated, with Benjamini-Hochberg correction over all pairs of "
        "module and set."
    )


def _modules_are(count: int) -> str:
    return "One module is" if count == 1 else f"{count:,} modules are"
