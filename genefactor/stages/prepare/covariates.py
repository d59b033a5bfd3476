"""--covariate, and the samples that are left to learn from."""

from functools import cache

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.inputs.samples.types import MOST_LEVELS, as_variable
from genefactor.normalize.design import Covariate, Design, describe, fit_design
from genefactor.progress import did
from genefactor.stages.prepare.cohort import FEWEST_SAMPLES, Cohort
from genefactor.stages.prepare.notes import Notes
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.prepare.samples import column_name


def build_design(
    cohort: Cohort, settings: PrepareSettings, notes: Notes
) -> tuple[Design, np.ndarray]:
    """The design of the named covariates, and an orthonormal basis of the constant and them."""
    samples = _with_measures(cohort, settings.covariate, notes)
    names = dict.fromkeys(column_name(samples, n, "--covariate", notes) for n in settings.covariate)
    covariates = tuple(_covariate(name, samples[name], notes) for name in names)
    design = fit_design(covariates, samples)
    _name_collinear(covariates, samples, notes)
    _check_size(len(samples), design.rotation.shape[1] + settings.remove_pcs, notes)
    return design, design.basis(samples, len(samples))


def _with_measures(cohort: Cohort, names: tuple[str, ...], notes: Notes) -> pd.DataFrame:
    """The annotations, and `depth` or `detected` where they are named and no column is."""
    wanted = {name.casefold() for name in names if name not in cohort.samples}
    measures = {
        name: values
        for name, values in cohort.survey.measures().items()
        if name in wanted and name not in cohort.samples
    }
    if "depth" in measures:
        if cohort.survey.many_negatives:
            raise notes.refusal(
                "--covariate depth needs each sample's total, and centred values have none. "
                "Give the depth as a column of --samples."
            )
        notes.decisions.append("The covariate 'depth' is the logarithm of each sample's total.")
    return cohort.samples.assign(**measures) if measures else cohort.samples


def _covariate(name: str, column: pd.Series, notes: Notes) -> Covariate:
    variable = as_variable(name, column).as_nuisance()
    is_text = column.dtype.kind not in "iuf"
    covariate = describe(name, column, as_levels=is_text or bool(variable.levels))
    if covariate.levels is None:
        notes.decisions.append(
            did("covariate", f"Removed the linear effect of the covariate {name!r}.")
        )
        return covariate
    levels = counted(len(covariate.levels), "level")
    if len(covariate.levels) > min(MOST_LEVELS, len(column) - FEWEST_SAMPLES + 1):
        raise notes.refusal(
            f"--covariate {name} has {levels} ({examples(covariate.levels)}), too many for "
            f"{len(column):,} samples: each uses up one, and at least {FEWEST_SAMPLES} must "
            f"remain (the limit is {MOST_LEVELS:,} levels). Merge levels or drop the covariate; "
            "if it is a measurement, give it as plain numbers."
        )
    notes.decisions.append(
        did("covariate", f"Removed the covariate {name!r} as a category with {levels}.")
    )
    return covariate


def _name_collinear(covariates: tuple[Covariate, ...], samples: pd.DataFrame, notes: Notes) -> None:
    """Warn of each covariate that the earlier ones determine, wholly or in part."""

    @cache
    def rank(*chosen: Covariate) -> int:
        return fit_design(chosen, samples).rotation.shape[1]

    def overlap(covariate: Covariate, others: list[Covariate]) -> int:
        return rank(*others) + rank(covariate) - rank(*others, covariate)

    for position, covariate in enumerate(covariates):
        culprits = list(covariates[:position])
        if rank(covariate) == 0:
            notes.warnings.append(
                f"The covariate {covariate.name!r} is the same in every sample, so it removes "
                "nothing."
            )
        elif shared := overlap(covariate, culprits):
            for other in covariates[:position]:
                if overlap(covariate, [c for c in culprits if c is not other]) == shared:
                    culprits.remove(other)
            how = "collinear" if shared == rank(covariate) else "partly collinear"
            notes.warnings.append(
                f"The covariate {covariate.name!r} is {how} with "
                f"{examples(c.name for c in culprits)}: their effects cannot be told apart. "
                "What they share is removed once."
            )


def _check_size(n_samples: int, used: int, notes: Notes) -> None:
    left = n_samples - used
    count = f"{left} samples"
    if used:
        count = f"{max(left, 0)} of {n_samples:,} samples, after covariates and removed PCs,"
    if left < FEWEST_SAMPLES:
        raise notes.refusal(
            f"too few samples: {count} are left, and co-expression needs at least "
            f"{FEWEST_SAMPLES}. Drop a --covariate, or lower --remove-pcs."
        )
    if left < 20:
        notes.warnings.append(
            f"Only {count} are very few samples: many edges and modules will not hold in new "
            "data. Treat the results as exploratory."
        )
    elif left < 30:
        notes.warnings.append(f"Only {count} are few samples: weak edges are uncertain.")
