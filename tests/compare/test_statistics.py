"""The statistics of a comparison, against dense formulas and known distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import false_discovery_control, fisher_exact, norm

from genefactor.gene_ids import genes_of, match_genes
from genefactor.model.simulate import dense_design, planted_modules
from genefactor.stages.compare.statistics import (
    Evidence,
    _network,
    _Pattern,
    change_test,
    overlap_table,
    preservation_table,
)
from genefactor.stages.runs import matched_rows


def unit_rows(values):
    centred = (values - values.mean(axis=0)).T
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def sets_of(members, genes):
    return sparse.csc_array(
        np.column_stack([np.isin(np.arange(genes), own) for own in members]) * 1.0
    )


def evidence(z, spread, threshold=0.2, pearson=None):
    z = np.atleast_1d(z)
    plain = z if pearson is None else np.atleast_1d(pearson)
    return Evidence(np.tanh(z), np.tanh(plain), np.full(len(z), spread), threshold)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=40))
def test_overlap_is_fishers_test_over_all_pairs_of_modules(labels):
    one, other = np.array(labels).T
    table = overlap_table(*(sparse.csr_array(x[:, None] == [1, 2, 3]) for x in (one, other)))
    table = table.set_index(["one", "other"])
    p_values = {}
    for i in set(one) - {0}:
        for j in set(other) - {0}:
            a, b = one == i, other == j
            cells = [[(a & b).sum(), (a & ~b).sum()], [(~a & b).sum(), (~a & ~b).sum()]]
            p_values[i, j] = fisher_exact(cells, alternative="greater").pvalue
            assert ((i, j) in table.index) == (a & b).any()
            if (a & b).any():
                assert table.loc[(i, j), "jaccard"] == (a & b).sum() / (a | b).sum()
    fdr = dict(zip(p_values, false_discovery_control(list(p_values.values())), strict=True))
    assert table["p_value"].tolist() == pytest.approx([p_values[key] for key in table.index])
    assert table["fdr"].tolist() == pytest.approx([fdr[key] for key in table.index])


def test_an_exact_id_beats_another_version_and_no_gene_is_used_twice():
    one = np.array(["ENSG01.1", "ENSG01.2", "ENSG02.7", "MT.1", "TP53"], object)
    other = np.array(["TP53", "MT.2", "ENSG02", "ENSG01.2"], object)
    assert matched_rows(match_genes(genes_of(one), genes_of(other))).T.tolist() == [
        [1, 3],
        [2, 2],
        [4, 0],
    ]


def test_the_seven_statistics_follow_their_dense_definitions():
    rng = np.random.default_rng(0)
    truth = planted_modules(rng, 30, [30])
    signs = rng.choice([-1, 1], 30).astype(np.float32)
    data = [truth.sample(rng, 80) * signs for _ in range(2)]
    own, test = (np.corrcoef(values.T) for values in data)
    upper = np.triu_indices(30, 1)

    def membership(values):
        eigengene = (unit_rows(values) * signs[:, None]).mean(axis=0)
        return np.corrcoef(values.T, eigengene)[-1, :-1]

    expected = [
        (np.sign(own) * test)[upper].mean(),
        (test[upper] ** 6).mean(),
        (membership(data[1]) ** 2).mean(),
        abs((signs * membership(data[1])).mean()),
        np.corrcoef((own**6).sum(axis=0), (test**6).sum(axis=0))[0, 1],
        abs(np.corrcoef(membership(data[0]), membership(data[1]))[0, 1]),
        np.corrcoef(own[upper], test[upper])[0, 1],
    ]
    found = _Pattern(unit_rows(data[0]), signs).statistics(*_network(unit_rows(data[1])))
    assert found == pytest.approx(expected, rel=1e-3)


def test_modules_of_unrelated_data_are_rarely_called_preserved():
    rng = np.random.default_rng(1)
    own, test = (unit_rows(dense_design(rng, 1500, 4).sample(rng, 50)) for _ in range(2))
    members = list(np.arange(1500).reshape(100, 15))
    table = preservation_table(sets_of(members, 1500), own, test, 40, 0)
    assert abs(table["z_summary"].mean()) < 0.2
    assert 0.4 < table["z_summary"].std() < 1
    assert (table["p_value"] < 0.05).mean() <= 0.05


def test_a_module_of_every_gene_is_judged_by_connectivity():
    rng = np.random.default_rng(2)
    truth = planted_modules(rng, 60, [60])
    own, test = (unit_rows(truth.sample(rng, 300)) for _ in range(2))
    (whole,) = preservation_table(sets_of([np.arange(60)], 60), own, test, 40, 0).itertuples()
    assert np.isnan(whole.z_density)
    assert whole.z_summary == whole.z_connectivity > 2


def test_a_weakened_module_is_preserved_but_ranks_last():
    rng, planted = np.random.default_rng(4), np.repeat([0, 1, 2, 3], [100, 30, 30, 300])

    def cohort(correlations):
        r = np.array([*correlations, 0])[planted] * np.resize([0.7, 1, 1.3], len(planted))
        signal = rng.normal(size=(4000, 4))[:, planted]
        return unit_rows(np.sqrt(r) * signal + np.sqrt(1 - r) * rng.normal(size=signal.shape))

    members = [np.flatnonzero(planted == module) for module in range(3)]
    own, test = cohort([0.5, 0.5, 0.5]), cohort([0.1, 0.5, 0.35])
    table = preservation_table(sets_of(members, len(planted)), own, test, 20, 0)
    assert table["median_rank"].tolist() == [3, 1, 2]  # the four ranks of density outvote three
    assert (table["z_summary"] > 2).all()


def test_far_above_the_threshold_the_test_is_fishers():
    z, p_value = change_test(evidence(0.9, 0.1), evidence(0.6, 0.05), tested=0.01)
    assert z == pytest.approx(-0.3 / np.hypot(0.1, 0.05))
    assert p_value == pytest.approx(2 * norm.cdf(z))


def test_a_change_that_the_sample_correlations_lack_does_not_count():
    shrunk = evidence([0.3, 0.3], 0.05, pearson=[0.9, 0.8])
    z, p_value = change_test(evidence([0.8, 0.9], 0.05), shrunk, tested=0.01)
    assert z == pytest.approx([0, -0.1 / np.hypot(0.05, 0.05)])
    assert p_value[0] == 1


@pytest.mark.parametrize("spreads", [(0.08, 0.08), (0.12, 0.04)])
def test_pairs_chosen_for_passing_a_threshold_keep_valid_p_values(spreads):
    rng = np.random.default_rng(3)
    draws = [rng.normal(0.03, spread, 400_000) for spread in spreads]
    chosen = np.maximum(*draws) > np.arctanh(0.2)
    sides = [evidence(z[chosen], spread) for z, spread in zip(draws, spreads, strict=True)]
    z, p_values = change_test(*sides, tested=1e-4)
    assert (2 * norm.sf(np.abs(z)) < 0.05).mean() > 0.25  # the curse is real
    assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=0.01)


def test_a_reversed_pair_that_barely_passed_the_threshold_is_still_found():
    _, p_value = change_test(evidence(0.205, 0.02), evidence(-0.2, 0.02), tested=0.01)
    assert p_value < 1e-20
