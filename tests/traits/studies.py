"""Trait tests on given scores, without a fit."""

import numpy as np
import pandas as pd

from analysis.null_designs import traits_of
from genefactor.gene_sets import GeneSets
from genefactor.stages.traits.stage import associate

__all__ = ["as_sets", "repeated", "run", "traits_of"]


def run(values, samples, trait=(), **options):
    """The table of these scores, after their covariates are removed as a run does."""
    traits = traits_of(samples, trait, **options)
    values, basis = np.reshape(np.asarray(values), (len(values), -1)), traits.design.basis
    return associate(values - basis @ (basis.T @ values), traits)


def as_sets(scores, kind="module"):
    """Sets of 50 genes with these scores."""
    labels = np.arange(1, scores.shape[1] + 1).repeat(50)
    return GeneSets.from_labels(kind, labels, np.asarray(scores))


def repeated(sizes, seed=0):
    """Subjects with these numbers of samples, and a score `y` that differs among them."""
    rng, subject = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    visit = np.concatenate([np.arange(size) for size in sizes])
    samples = {
        "person": subject + 1,
        "status": np.where(subject % 2, "case", "control"),
        "age": rng.uniform(20, 80, len(sizes))[subject],
        "time": np.where(visit % 2, "post", "pre"),
        "tissue": np.array(["a", "b", "c"])[visit % 3],
        "week": visit.astype(float),
        "rin": rng.normal(size=len(subject)),
        "y": rng.normal(size=len(sizes))[subject] + rng.normal(size=len(subject)) + 0.1 * visit,
    }
    return pd.DataFrame(samples)
