"""Eigengenes of given modules, against dense formulas."""

import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.machine import Budget
from genefactor.posterior.tiles import Tiles
from genefactor.stages.network.eigengenes import eigengenes, own_membership, without_strays

pytestmark = pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning")


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    """Module 1 shares a pattern that a stronger one cuts across, and has 5 unrelated genes and 5
    opposed ones. Module 2 is only 8 related genes, and 12 that oppose each other in pairs."""
    rng = np.random.default_rng(0)
    own, broad, other = rng.standard_normal((3, 400, 1))
    pairs = rng.standard_normal((400, 6))
    signal = [own + 1.5 * broad * np.resize([1, -1], 60), np.zeros((400, 5)), -own * np.ones(5)]
    signal += [other * np.ones(8), 3 * pairs, -3 * pairs]
    values = np.hstack(signal) + 0.5 * rng.standard_normal((400, 90))
    table = pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)
    fitted = gf.fit(table, factors=1, iterations=4, threads=1, normalize="none")._fitted
    place = fitted.expression.genes["input_position"].to_numpy()
    yield Tiles(fitted.expression, Budget(1, 2**28)), np.repeat([1, 2], [70, 20])[place], place, own


def test_a_broad_pattern_across_a_module_is_not_its_eigengene(crossed):
    tiles, labels, _, own = crossed
    found = eigengenes(tiles, labels, np.ones(90))
    assert np.corrcoef(found.scores[:, 0], own[:, 0])[0, 1] > 0.98


@pytest.mark.parametrize(("min_size", "modules"), [(5, 2), (10, 1)])
def test_genes_that_do_not_follow_their_eigengene_leave(crossed, min_size, modules):
    tiles, labels, place, _ = crossed
    kept = without_strays(tiles, labels, np.ones(90), 0.2, min_size)
    expected = np.repeat([1, 0, 2 if modules == 2 else 0, 0], [60, 10, 8, 12])
    np.testing.assert_array_equal(kept, expected[place])
    membership = eigengenes(tiles, kept, np.ones(90)).membership
    assert own_membership(membership, kept)[kept > 0].min() > 0.2


def test_reversed_genes_stay_and_the_eigengene_rises_with_the_majority(crossed):
    tiles, labels, place, _ = crossed
    signs = np.where(place < 65, -1, 1)
    kept = without_strays(tiles, labels * (labels == 1), signs, 0.2, 5)
    own = own_membership(eigengenes(tiles, kept, signs).membership, kept)
    np.testing.assert_array_equal(np.sign(own), np.repeat([1, 0, -1, 0], [60, 5, 5, 20])[place])
