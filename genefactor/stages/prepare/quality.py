"""Measures and warnings about single samples."""

import numpy as np
import pandas as pd

from genefactor.stages.prepare.cohort import Cohort
from genefactor.stages.prepare.scaling import Scaling


def quality_table(
    cohort: Cohort, scaling: Scaling, by_sample: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Depth and detected genes, joined to the measures taken while normalising."""
    found = cohort.survey
    is_amount = cohort.kind.is_linear or scaling.transform.log_base is not None
    depth = found.sample_total if is_amount else np.full(found.n_samples, np.nan)
    columns = {"depth": depth, "detected": found.detected.astype(np.int64), **by_sample}
    table = pd.DataFrame(columns, index=cohort.samples.index, copy=False)
    if scaling.tmm_factors is not None:
        table["tmm_factor"] = scaling.tmm_factors
    return table
