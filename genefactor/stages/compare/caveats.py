"""What a reader should know before trusting a comparison."""

import numpy as np

from genefactor.stages.compare.sides import Side

_FEW_SHARED = 0.5  # of the genes of the smaller run
_FEW_SAMPLES = 30
_PROBED_SAMPLES, _PROBED_GENES = 50, 500
_SAME_SAMPLE = 0.7  # the correlation, over standardised genes, of a sample with itself
_ADJUSTMENTS = {"covariate": "--covariate", "remove_pcs": "--remove-pcs"}


def decisions(one: Side, other: Side, matched_by: str) -> list[str]:
    """How the runs were lined up."""
    texts = [
        f"{len(one.genes):,} genes, matched by {matched_by}, are in both runs, which have "
        f"{len(one.results.modules):,} and {len(other.results.modules):,}. Only they are compared."
    ]
    for side in (one, other):
        if side.results.info["settings"]["measure"] == "partial":
            texts.append(
                f"The edges of {side.results.path} are partial correlations, which depend on a "
                "run's other genes. Their pairs are compared by plain correlation."
            )
    return texts


def warnings(one: Side, other: Side) -> list[str]:
    """Reasons why a difference, or the lack of one, may not be biology."""
    texts = []
    smaller = min(len(side.results.modules) for side in (one, other))
    if len(one.genes) < _FEW_SHARED * smaller:
        texts.append(
            f"Only {len(one.genes) / smaller:.0%} of the smaller run's genes are in both runs, so "
            "modules are judged by a part of their genes. Give both runs the same --genes."
        )
    for name, option in _ADJUSTMENTS.items():
        if one.results.info["settings"][name] != other.results.info["settings"][name]:
            texts.append(f"The runs differ in {option}, which changes correlations by itself.")
    for side in (one, other):
        if not side.results.modules["module"].any():
            texts.append(f"{side.results.path} has no modules.")
        if len(side.results.samples) < _FEW_SAMPLES:
            texts.append(
                f"{side.results.path} has only {len(side.results.samples)} samples, so a module "
                "can seem not preserved, and a changed edge be missed, for lack of data."
            )
    if common := _common_samples(one, other):
        texts.append(
            f"{common:,} samples seem to be in both runs. The tests assume separate samples, so "
            "they overstate preservation and miss changes."
        )
    return texts


def _common_samples(one: Side, other: Side) -> int:
    """How many sample ids both runs have, unless the values show them to be namesakes."""
    ids = one.results.samples.index.intersection(other.results.samples.index)
    if ids.empty:
        return 0
    first, second = (
        side.fitted.expression.columns(
            side.positions[:_PROBED_GENES],
            side.results.samples.index.get_indexer(ids[:_PROBED_SAMPLES]),
        )
        for side in (one, other)
    )
    alike = np.vdot(first, second) > _SAME_SAMPLE * np.linalg.norm(first) * np.linalg.norm(second)
    return len(ids) if alike else 0
