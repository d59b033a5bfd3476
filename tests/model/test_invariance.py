"""A short version of analysis/geweke.py."""

import pytest

from analysis.geweke import BROKEN, CASES, LIMIT, z_scores

CHAINS = 120


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_sampler_keeps_its_prior(case):
    assert {name: z for name, z in z_scores(case, CHAINS).items() if not abs(z) < LIMIT} == {}


def test_a_wrong_conditional_does_not():
    case, breaking = BROKEN["noise precisions a tenth too small"]
    with breaking():
        assert max(map(abs, z_scores(case, CHAINS).values())) > LIMIT
