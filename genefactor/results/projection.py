"""The scores of gene sets in new samples."""

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import warn
from genefactor.gene_sets import GeneSets
from genefactor.posterior.new_samples import NewSamples

_GOOD_COVERAGE = 0.9


def project(
    sets: GeneSets, scoring: sparse.csc_array, new: NewSamples, input_order: np.ndarray
) -> pd.DataFrame:
    """See `Results.project`. Complete expression times `scoring` gives the scores."""
    present = new.present[input_order]
    reduced = sparse.csc_array(scoring * present[:, None])
    # How each set's signal reaches each score, through all genes and through those present.
    whole, seen = ((sets.weights.T @ part).toarray().astype(float) for part in (scoring, reduced))
    weights = reduced @ (np.linalg.pinv(seen, rtol=1e-6) @ whole).astype(np.float32)
    scores = np.concatenate([rows[:, input_order] @ weights for rows in new.blocks()])
    found = present @ sets.members
    scores[:, found == 0] = np.nan

    table, coverage = pd.DataFrame(scores, new.samples, sets.names), found / sets.sizes
    table.attrs["coverage"] = dict(zip(sets.names, coverage.tolist(), strict=True))
    if (coverage < _GOOD_COVERAGE).any():
        warn(
            f"The new samples have {found.sum() / sets.sizes.sum():.0%} of the {sets.kind}s' "
            f"genes, and {coverage.min():.0%} of {sets.names[coverage.argmin()]}'s. "
            "See .attrs['coverage']."
        )
    return table
