"""Trait tests on given scores, without a fit."""

import shlex

import numpy as np
import pandas as pd

from genefactor.gene_sets import GeneSets
from genefactor.inputs.samples.types import as_variable
from genefactor.normalize.design import describe, fit_design
from genefactor.stages.traits.choice import choose_traits
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.stage import trait_table, trait_warnings
from genefactor.stages.traits.tables import associate


def covariate(name, column):
    return describe(name, column, as_levels=bool(as_variable(name, column).as_nuisance().levels))


def traits_of(samples, named=(), covariates=(), **design):
    """The traits of a run that removed these covariates."""
    removed = fit_design(tuple(covariate(name, samples[name]) for name in covariates), samples)
    basis = removed.basis(samples, len(samples))
    return choose_traits(study_design(samples, basis, covariates, **design), named)


def residuals(values, traits):
    basis = traits.design.basis
    return values - basis @ (basis.T @ values)


def run(values, samples, named=(), covariates=(), **design):
    """Remove the covariates as a run does, then test."""
    traits = traits_of(samples, named, covariates, **design)
    return associate(residuals(values, traits), traits)


def as_sets(scores, kind="module"):
    """Sets of 50 genes with these scores."""
    labels = np.arange(1, scores.shape[1] + 1).repeat(50)
    return GeneSets.from_labels(kind, labels, np.asarray(scores))


def warnings_for(scores, columns=(), quality=(), single_cell=False, **options):
    ids = [f"s{i}" for i in range(len(scores))]
    traits = traits_of(pd.DataFrame(dict(columns), ids), **options)
    quality = pd.DataFrame({"depth": np.nan, "detected": 400, **dict(quality)}, ids)
    modules = as_sets(residuals(np.asarray(scores), traits))
    table = trait_table(modules, traits)
    return trait_warnings(modules, table, traits, quality, single_cell=single_cell)


def advised(warning, option):
    """The values that a warning gives to an option, as a shell would split them."""
    values = []
    for rest in warning.split(f"--{option} ")[1:]:
        reader = shlex.shlex(rest, posix=True)
        reader.whitespace_split = True
        values.append(reader.get_token().rstrip(".,;"))
    return tuple(values)
