"""The methods of a run, as paragraphs for a paper. They say what that run did, and no more."""

from pathlib import PurePath
from typing import Any

from genefactor.errors import counted
from genefactor.output.report.words import MEASURES, listed
from genefactor.results import Results

# How the decisions that changed the values begin. A setting may only say "auto".
_OUR_STEPS = (
    *("Kept ", "Excluded ", "Summed ", "Averaged ", "Recovered ", "Set ", "Scaled ", "Took "),
    *("Did not scale ", "Filled ", "Replaced each ", "Removed ", "Clipped "),
)
_WHOLE_SENTENCES = ("Noise follows ", "The cells' depths ")
_PRIORS = {
    "mgp": "multiplicative gamma process",
    "horseshoe": "horseshoe",
    "spike-slab": "spike-and-slab",
}


def methods(results: Results, design: str) -> dict[str, str]:
    """A paragraph under each heading. `design` is the sentence on the trait tests' design."""
    info, is_old = results.info, results.modules_only  # format 1, made by the method of its time
    paragraphs = {
        "Data": f"{_data(info)} {_gene_filter(results)} {_preparation(info)}",
        "Model": _model(info),
        "Edges": _edges(results, is_old=is_old),
        "Modules": _modules(info["settings"], is_old=is_old),
    }
    if not is_old:
        paragraphs["Submodules and programs"] = _OTHER_KINDS
    if any(len(view.traits) for view in results.views.values()):
        paragraphs["Traits"] = _traits(results, design)
    if results.has_enrichment:
        paragraphs["Enrichment"] = _gene_sets(info["settings"], is_old=is_old)
    return paragraphs


def _data(info: dict[str, Any]) -> str:
    data = info["data"]
    return (
        f"Co-expression of {data['genes']:,} genes in {data['samples']:,} "
        f"{'cells' if data['single_cell'] else 'samples'} was analysed with genefactor "
        f"{info['versions']['genefactor']}."
    )


def _gene_filter(results: Results) -> str:
    reasons = results.dropped_genes["reason"].value_counts()
    if not reasons.any():
        return "No gene was filtered out."
    counts = "; ".join(f"{reason}: {count:,}" for reason, count in reasons[reasons > 0].items())
    why = counts if (reasons > 0).sum() > 1 else reasons.index[0]
    total = len(results.modules) + reasons.sum()
    return f"Of the input's {total:,} genes, we filtered out {reasons.sum():,} ({why})."


def _preparation(info: dict[str, Any]) -> str:
    steps = [
        text if text.startswith(_WHOLE_SENTENCES) else f"We {text[0].lower()}{text[1:]}"
        for text in info["decisions"]
        if text.startswith(_OUR_STEPS + _WHOLE_SENTENCES)
    ]
    return " ".join([*steps, "Each gene was standardised."])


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
    text = (
        f"A Bayesian factor model with {counted(found['factors'], 'factor')} and a "
        f"{_PRIORS[settings['prior']]} prior was fitted {model}. "
    )
    if found["factors"] < found["starting_factors"]:
        text += f"It began with {found['starting_factors']} factors, and dropped the unused ones. "
    text += (
        f"{counted(found['chains'], 'chain')} of {iterations:,} iterations (burn-in "
        f"{found['burn_in']:,}, thinning {found['thin']}, seed {info['seeds']['fit']}) gave "
        f"{counted(found['draws'], 'draw')}."
    )
    if settings["iterations"] == "auto":
        text += (
            " The length was chosen automatically: sampling stops when the Monte Carlo error of "
            "strong correlations is small beside their posterior standard deviation, or at a "
            "ceiling."
        )
    if error := found.get("monte_carlo_error"):
        text += f" The Monte Carlo error was {error:.0%} of the posterior standard deviation."
    return text


def _edges(results: Results, *, is_old: bool) -> str:
    settings = results.info["settings"]
    measure = MEASURES[settings["measure"]]
    widened = ", and widened by the jackknife where outlying samples make a pair less certain"
    nearest = f", among each gene's {counted(settings['neighbors'], 'nearest neighbour')}"
    direct = (results.edges["source"] == "direct").sum()
    return (
        f"Each pair's {measure} and 95% interval were taken from the posterior"
        f"{'' if is_old else widened}. Direct pairs, whose residuals still correlate after the "
        "factors (Bonferroni-corrected test), were estimated from the samples alone. Genes were "
        f"joined where their {'absolute ' * settings['unsigned']}{measure} probably exceeds "
        f"{settings['threshold']:g} (Bayesian false discovery rate {settings['fdr']:g})"
        f"{nearest if settings['neighbors'] else ''}. That gave "
        f"{counted(len(results.edges), 'edge')}, with {counted(direct, 'direct pair')} among them."
    )


def _modules(settings: dict[str, Any], *, is_old: bool) -> str:
    reversed_genes = ", those that oppose it reversed" * settings["unsigned"]
    eigengene = (
        "its first principal component"
        if is_old
        else f"the mean of its standardised genes{reversed_genes}"
    )
    left = f" Genes whose membership was at most {settings['threshold']:g} left their module."
    draws = (
        "posterior draws" if is_old else "posterior draws that are widened to mimic a new sample"
    )
    return (
        f"Modules of at least {settings['min_size']} genes were found by Leiden clustering "
        f"(modularity, resolution {settings['resolution']:g}), with edges weighted by a similarity "
        "that damps the broadest patterns. Near-identical modules were merged, and genes moved to "
        f"the nearest module's centre. A module's eigengene is {eigengene}, a gene's membership is "
        "its correlation with the eigengene, and hubs are the genes of highest membership."
        f"{'' if is_old else left} A gene's confidence is the share of rebuilds of the network, "
        f"from single {draws}, in which it stays with its module."
    )


_OTHER_KINDS = (
    "Submodules are tight branches of an average-linkage tree along the edges, on whitened "
    "loadings, kept if their genes correlate beyond what they share with their neighbours; they "
    "are scored like modules, and need not lie within one. Programs are the factors rotated to "
    "rest on few genes, kept if the posterior and the edges support them. Their members are the "
    "genes with a large weight of certain sign, and their activities are least-squares scores."
)


def _traits(results: Results, design: str) -> str:
    settings = results.info["settings"]
    scores = "Eigengenes" if results.modules_only else "Eigengenes and program activities"
    genes = ", as was every gene" if len(results.gene_traits) else ""
    sentences = [
        f"{scores} were tested against sample traits by least squares{genes}: correlation for "
        "numbers, the t-test for two levels and analysis of variance for more.",
        design,
        "Traits of a subject were tested on the subjects' means, and those that vary within "
        "subjects with subjects as blocks." * bool(settings["subject"]),
        "P-values were corrected by Benjamini and Hochberg's method over all tests and contrasts "
        "of each table.",
    ]
    return " ".join(filter(None, sentences))


def _gene_sets(settings: dict[str, Any], *, is_old: bool) -> str:
    files = [*settings["gene_sets"], settings["obo"], settings["annotations"]]
    sources = [PurePath(file).name for file in files if file]
    if settings["organism"]:
        sources.append(f"the Gene Ontology for {settings['organism']}")
    smallest, largest = settings["term_size"]
    tested = "Modules" if is_old else "Modules, submodules and the rising genes of programs"
    return (
        f"{tested} were tested for over-representation of gene sets of {smallest} to {largest} "
        f"analysed genes, from {listed(sources)}, by the hypergeometric test against the analysed "
        "genes that are annotated, with Benjamini-Hochberg correction over all tests of each table."
    )
