"""Whether a default fit has stopped too soon for the broad correlations.

    python -m analysis.leading_axes [--source ../shared/data] [--genes 2000]

Some samples of each real cohort are fitted by default, and with `--iterations 2000`.
The two fits' variances along the five leading axes of those samples are compared. The default
fit's correlations are also set beside Pearson's, by their distance from those of the other samples.
A patient's samples stay on one side: noise that both sides share would count for Pearson's.
"""

import argparse
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.calibration import prepared_values
from analysis.serial import correlation_of, serial_fit
from analysis.verdict import at_most, verdict

CASES = {  # the numbers of samples that are fitted
    "tcga_coadread_log2": (60, 296, 592),
    "all_chiaretti_rma": (64,),
    "lcl_montpick_counts": (65,),
    "flu_challenge_timecourse": (126,),
    "ecoli_precise_logtpm": (139,),
    "crc_oslo_liver_mets": (148,),
}


def compare(first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, float]:
    """The default fit's iterations; its variances and the long fit's, over the sample's; and its
    distance from the correlations of `second`, over Pearson's."""
    first = (first - first.mean(axis=0)) / first.std(axis=0, ddof=1)
    _, lengths, axes = (part[:5] for part in np.linalg.svd(first, full_matrices=False))
    default = serial_fit(first, 2)
    short, long = default.covariance(), serial_fit(first, 2, iterations=2000).covariance()
    sample = lengths**2 / (len(first) - 1)
    along = (((axes @ covariance) * axes).sum(axis=1) / sample for covariance in (short, long))
    distance = np.nan
    if len(second):
        own, other = np.corrcoef(first.T), np.corrcoef(second.T)
        distance = np.linalg.norm(correlation_of(short) - other) / np.linalg.norm(own - other)
    return default.iterations, next(along), next(along), distance


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path("../shared/data"))
    parser.add_argument("--genes", type=int, default=2000)
    arguments, gaps, distances = parser.parse_args(), [], []
    for cohort, sizes in CASES.items():
        file = arguments.source / "cohorts" / f"{cohort}.h5ad"
        values, samples = prepared_values(file, arguments.genes), anndata.read_h5ad(file, "r").obs
        patients = pd.factorize(samples.get("patient_id", samples.index))[0]
        order = np.random.default_rng(0).permutation(len(values))
        values = values[order.argsort()[patients].argsort(kind="stable")]
        for size in sizes:
            iterations, short, long, distance = compare(values[:size], values[size:])
            gaps.append(100 * np.abs(short / long - 1).max())
            distances.append(distance)
            print(
                f"{cohort}, {size} samples: {short.round(2)} after {iterations} iterations, "
                f"{long.round(2)} after 2,000; gap {gaps[-1]:.1f}%; distance {distance:.3f}",
                flush=True,
            )
    return verdict(
        at_most("the largest gap, in percent", max(gaps), 3)
        | at_most("the distance over Pearson's", np.nanmax(distances), 1)
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
