import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from genefactor.significance import benjamini_hochberg


@given(st.lists(st.floats(0, 1) | st.sampled_from([np.nan, 0.01, 1.0])), st.integers(0, 50))
def test_false_discovery_rates_are_scipys(p_values, unlisted):
    p_values = np.array(p_values, float)
    tested = p_values[~np.isnan(p_values)]
    found = benjamini_hochberg(p_values, len(tested) + unlisted if unlisted else None)
    expected = false_discovery_control(np.append(tested, np.ones(unlisted)))[: len(tested)]
    assert (np.isnan(found) == np.isnan(p_values)).all()
    np.testing.assert_allclose(found[~np.isnan(found)], expected, atol=1e-300)
