import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from genefactor.output import content
from genefactor.output.report.rendering import correlation_codes, packed, packed_neighbors


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-1, 1, width=32), st.integers(2, 4))
@example(float(np.float32(0.2549)), 2)
@example(float(np.float32(-0.25499)), 2)
def test_a_packed_correlation_rounds_as_the_correlation_does(value, digits):
    unpacked = (int(correlation_codes(np.array([value]))[0]) + 0.5) / 20_000
    is_tie = value * 10**digits % 1 == 0.5
    assert is_tie or round(unpacked, digits) == round(value, digits)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(5, 9), st.integers(-99, 99))))
def test_strongest_edges_against_sorting(edges):
    a, b, values = np.array(edges, int).reshape(-1, 3).T
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(content, "_EDGES_AT_ONCE", 4)
        genes, kept = content.strongest_edges(a, b, values / 100, 2)
    for gene in range(10):
        expected = sorted(np.abs(values[(a == gene) | (b == gene)]), reverse=True)[:2]
        assert np.abs(values[kept[genes == gene]]).tolist() == expected


def test_the_search_keeps_within_its_room():
    rng, genes, size = np.random.default_rng(0), 20_000, 200_000
    values = rng.uniform(0.2, 1, size).astype(np.float32)
    edges = pd.DataFrame(dict.fromkeys(["correlation", "lower", "upper"], values))
    ends = rng.integers(genes, size=size), rng.integers(genes, size=size)
    found = packed_neighbors(edges, ends, genes, 1.5e6)
    assert 1.2e6 < len(packed(found)) < 1.6e6
