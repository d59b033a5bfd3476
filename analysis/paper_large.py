"""The large simulation of Sabnis et al. (n = 100), and its figure of leading eigenvalues.

    python -m analysis.paper_large [--full] [--figure docs/eigenvalues.png]

One replicate of 1,000 iterations, or with --full of the paper's 10,000, through `genefactor.fit`
on one thread. Times are processor time for the whole call. The figure and the joint model are for
the smaller size.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_limits

import genefactor
from analysis.paper_tables import FULL_LENGTH, operator_norm
from analysis.verdict import verdict
from genefactor.model.simulate import paper_design

SAMPLES = 100
# The paper's operator-norm errors, by (genes, factors) and groups.
PUBLISHED = {(10_000, 100): {10: 46.81, 20: 47.28}, (20_000, 200): {10: 49.35, 20: 51.39}}


def _study(genes: int, factors: int, options: dict[str, Any]) -> tuple[pd.Series, pd.DataFrame]:
    """The operator-norm errors and the leading eigenvalues at one size."""
    rng = np.random.default_rng(0)
    truth = paper_design(rng, genes, factors)
    values, sparse = truth.sample(rng, SAMPLES), csr_array(truth.loadings)
    true = aslinearoperator(sparse @ sparse.T + diags_array(truth.noise))
    centred = aslinearoperator((values - values.mean(axis=0)) / np.sqrt(SAMPLES - 1))
    baselines = {
        "sample": centred.T @ centred,
        "diagonal": aslinearoperator(diags_array(values.var(axis=0, ddof=1))),
        "0.5 I": aslinearoperator(diags_array(np.full(genes, 0.5))),
    }
    errors = {name: operator_norm(estimate - true) for name, estimate in baselines.items()}
    spectra = {"truth": np.linalg.svd(truth.loadings, compute_uv=False)[:100] ** 2 + 0.5}
    fits = {f"split, g = {g}": {"model": "split", "groups": g} for g in PUBLISHED[genes, factors]}
    frame = pd.DataFrame(values).rename(index=str, columns=str)
    smaller = genes == min(PUBLISHED)[0]
    for name, model in (fits | {"joint": {}} if smaller else fits).items():
        began = time.process_time()
        posterior = genefactor.fit(
            frame, normalize="none", factors=factors, threads=1, listener=lambda _: None,
            **model, **options,
        )  # fmt: skip
        seconds = time.process_time() - began
        errors[name] = operator_norm(posterior.operator() - true)
        if smaller:
            spectra[name] = posterior.eigenvalues(100).to_numpy()
        print(f"p = {genes:,}, {name}: error {errors[name]:.1f}, {seconds:.0f} s", flush=True)
    print({name: round(errors[name], 1) for name in baselines}, flush=True)
    return pd.Series(errors), pd.DataFrame(spectra, index=range(1, 101))


def draw_eigenvalues(spectra: pd.DataFrame, title: str, path: Path) -> None:
    """One line for each column."""
    figure = Figure(figsize=(5.5, 3.3), layout="constrained")
    axes = figure.subplots()
    for (name, values), style in zip(spectra.items(), ("-", "--", ":", "-."), strict=False):
        axes.plot(values, style, label=name)
    axes.set(xlabel="Rank", ylabel="Eigenvalue", title=title, yscale="log")
    axes.yaxis.set_major_formatter(LogFormatter())
    axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--figure", type=Path, default=Path("docs/eigenvalues.png"))
    arguments, checks = parser.parse_args(), {}
    for size, published in PUBLISHED.items():
        errors, spectra = _study(*size, FULL_LENGTH if arguments.full else {})
        if size == min(PUBLISHED):
            draw_eigenvalues(spectra, "n = 100, p = {:,}, k = {}".format(*size), arguments.figure)
        for groups, theirs in published.items():
            ours = errors[f"split, g = {groups}"]
            checks[f"p = {size[0]:,}, g = {groups}: {ours:.1f} against {theirs}"] = ours <= theirs
    return verdict(checks)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
