"""Reasons why a difference between runs, or the lack of one, may not be biology."""

from itertools import combinations

import numpy as np

from genefactor.stages.runs.alignment import AlignedRun, Alignment

_FEW_SHARED = 0.5  # of the genes of the smallest run
_FEW_SAMPLES = 30
_PROBED_SAMPLES, _PROBED_GENES = 50, 500
_SAME_SAMPLE = 0.7  # the correlation, over standardised genes, of a sample with itself
_ADJUSTMENTS = {"covariate": "--covariate", "remove_pcs": "--remove-pcs"}


def measure_notes(alignment: Alignment) -> list[str]:
    """A sentence for each run whose own edges are not plain correlations."""
    return [
        f"The edges of {aligned.run.path} are partial correlations, which depend on a run's other "
        "genes. Their pairs are compared by plain correlation."
        for aligned in alignment.runs
        if aligned.run.settings["measure"] == "partial"
    ]


def caveats(alignment: Alignment) -> list[str]:
    """The warnings about the runs, given the genes that are used."""
    runs, texts = [aligned.run for aligned in alignment.runs], []
    share = len(alignment.genes) / min(len(run.genes) for run in runs)
    if share < _FEW_SHARED:
        texts.append(
            f"Only {share:.0%} of the smallest run's genes are shared, so modules are judged by a "
            "part of their genes. Give every run the same --genes."
        )
    for name, option in _ADJUSTMENTS.items():
        if len({_unordered(run.settings[name]) for run in runs}) > 1:
            texts.append(f"The runs differ in {option}, which changes correlations by itself.")
    for run in runs:
        if run.summary.empty:
            texts.append(f"{run.path} has no modules.")
        if len(run.samples) < _FEW_SAMPLES:
            texts.append(
                f"{run.path} has only {len(run.samples)} samples, so a module or an edge can be "
                "missed there for lack of data."
            )
    for one, other in combinations(alignment.runs, 2):
        if common := _common_samples(one, other):
            texts.append(
                f"{common:,} samples seem to be in both {one.run.name} and {other.run.name}, so "
                "the runs agree more than separate samples would. Leave them out of one run with "
                "--exclude or --keep."
            )
    return texts


def _unordered(setting: list[str] | int) -> frozenset[str] | int:
    return setting if isinstance(setting, int) else frozenset(map(str.casefold, setting))


def _common_samples(one: AlignedRun, other: AlignedRun) -> int:
    """How many sample ids both runs have, unless the values show them to be different samples."""
    ids = one.run.samples.index.intersection(other.run.samples.index)
    genes = np.flatnonzero(one.present & other.present)[:_PROBED_GENES]
    if ids.empty or not genes.size:
        return 0
    first, second = (
        aligned.run.fitted.expression.columns(
            aligned.positions[genes], aligned.run.samples.index.get_indexer(ids[:_PROBED_SAMPLES])
        )
        for aligned in (one, other)
    )
    alike = np.vdot(first, second) > _SAME_SAMPLE * np.linalg.norm(first) * np.linalg.norm(second)
    return len(ids) if alike else 0
