"""Which modules of one run hold the genes of which modules of the other."""

import numpy as np
import pandas as pd

from genefactor.significance import benjamini_hochberg, upper_tail


def overlap_table(one: np.ndarray, other: np.ndarray) -> pd.DataFrame:
    """A row for each two modules with a gene in common, from the labels of the shared genes.

    The test is Fisher's, one-sided. Modules without a common gene have no row, but count as tests.
    """
    both = (one > 0) & (other > 0)
    (first, second), common = np.unique([one[both], other[both]], axis=1, return_counts=True)
    size_one, size_other = np.bincount(one)[first], np.bincount(other)[second]
    p_values = upper_tail(common, size_one, size_other, len(one))
    tests = np.count_nonzero(np.unique(one)) * np.count_nonzero(np.unique(other))
    columns = {
        "module_one": first,
        "module_other": second,
        "overlap": common,
        "size_one": size_one,
        "size_other": size_other,
        "jaccard": common / (size_one + size_other - common),
        "p_value": p_values,
        "fdr": benjamini_hochberg(p_values, int(tests)),
    }
    order = ["module_one", "p_value", "module_other"]
    return pd.DataFrame(columns).sort_values(order, ignore_index=True)
