"""Whole runs on data whose modules are known."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import genefactor as gf
from genefactor.model.simulate import planted_modules
from genefactor.results.record import methods
from genefactor.stages.network.communities import adjacency, regroup
from genefactor.stages.network.modules import vote
from genefactor.stages.network.stage import _partition_effect

pytestmark = [
    pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning"),
    pytest.mark.usefixtures("without_files"),
]
QUICK = {"iterations": 150, "threads": 1, "normalize": "none"}


def planted(sizes, genes=1000, samples=200, seed=0):
    rng = np.random.default_rng(seed)
    truth = planted_modules(rng, genes, sizes)
    values = truth.sample(rng, samples)
    table = pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)
    return table, truth


def agreement(results, truth):
    """The lower of the adjusted Rand indices over all genes and over the planted ones."""
    found, inside = results.modules["module"].to_numpy(), truth.modules > 0
    overall = adjusted_rand_score(truth.modules, found)
    return min(overall, adjusted_rand_score(truth.modules[inside], found[inside]))


@pytest.mark.parametrize("groups", [1, 7])
@pytest.mark.parametrize("sizes", [[400, 300], [25, 30, 30, 35, 40, 40, 50, 60]], ids=["2", "8"])
def test_planted_modules_come_back_whole(tmp_path, sizes, groups):
    table, truth = planted(sizes)
    assert agreement(gf.run(table, tmp_path, groups=groups, **QUICK), truth) >= 0.95


@pytest.mark.parametrize("sizes", [[400, 300], [60] * 8], ids=["2", "8"])
def test_split_finds_planted_modules(tmp_path, sizes):
    table, truth = planted(sizes)
    results = gf.run(table, tmp_path, groups=3, model="split", **QUICK)
    assert agreement(results, truth) >= 0.9
    assert not any("follow the partition" in text for text in results.warnings)


def test_split_warns_when_edges_follow_the_partition(tmp_path):
    table, _ = planted([150, 150], genes=300)
    results = gf.run(table, tmp_path, groups=3, model="split", rho=0.1, factors=9, **QUICK)
    [warning] = [text for text in results.warnings if "follow the partition" in text]
    assert "--model joint --overwrite" in warning
    results = gf.run(table, tmp_path, groups=3, overwrite=True, factors=9, normalize="none")
    assert not results.warnings


def test_two_shattered_modules_that_a_stray_edge_joins_stay_apart():
    truth = np.repeat([1, 2], 20)
    linked = truth[:, None] == truth
    linked[0, -1] = True
    pairs = np.array(np.nonzero(np.triu(linked, 1)))
    ties = adjacency(40, pairs, np.ones(pairs.shape[1]))
    assert adjusted_rand_score(truth, regroup(np.arange(1, 41), ties, min_size=10, seed=0)) == 1


def test_the_vote_mends_the_slips_of_single_clusterings():
    rng, truth, clusterings = np.random.default_rng(0), np.repeat([1, 2, 3, 4, 0], 40), []
    for number in range(20):
        labels = np.where(rng.random(200) < 0.15, rng.integers(0, 5, 200), truth)
        if number % 5 == 0:
            labels[:20] = 5  # a module in halves
        elif number % 5 == 1:
            labels[labels == 4] = 3  # two as one
        clusterings.append(np.append(0, 1 + rng.permutation(5))[labels])
    found = vote(clusterings)
    assert adjusted_rand_score(truth, found) == 1 and not found[truth == 0].any()


@pytest.mark.parametrize("outliers", [1, 3])
def test_a_pattern_of_a_few_samples_is_no_module_but_stays_with_a_caution(tmp_path, outliers):
    table, truth = planted([40, 30, 30], genes=400, samples=60)
    rng, spiked = np.random.default_rng(1), np.flatnonzero(truth.modules == 0)[:60]
    table.iloc[:outliers, spiked] += rng.uniform(8, 12, (outliers, 60))
    results = gf.run(table, tmp_path, **QUICK)
    assert not results.modules["module"][spiked].any() and agreement(results, truth) >= 0.8
    assert results.summary["caution"].tolist() == [""] * 3
    members = results.programs[results.programs["gene"].isin(table.columns[spiked])]
    marked = results.program_summary.query("caution == 'outlier'")["program"]
    assert marked.tolist() == members["program"].mode().tolist()
    assert "outliers" in methods(results.info)["Cautions"]


def test_a_pattern_of_a_small_group_stays_a_module(tmp_path):
    table, _ = planted([], genes=200, samples=60)
    table.iloc[:6, :40] += 6
    results = gf.run(table, tmp_path, **QUICK)
    assert results.modules["module"].tolist() == [1] * 40 + [0] * 160


def test_partial_correlations_keep_their_false_discovery_rate(tmp_path):
    table, truth = planted([30] * 6, genes=600, samples=100)
    results = gf.run(table, tmp_path, measure="partial", **QUICK)
    first, second = truth.modules[np.array(results.edge_ends)]
    assert len(first) > 1500 and np.mean((first != second) | (first == 0)) <= 0.05
    assert agreement(results, truth) >= 0.9


def test_modules_that_lie_within_groups_follow_the_partition():
    groups, across = np.arange(100) % 2, np.array([[0, 2], [1, 3]])
    assert _partition_effect(groups + 1, across, groups, 0.5)[1] == ["modules"]
    assert _partition_effect(np.arange(100) // 50 + 1, across, groups, 0.5)[1] == []


@pytest.mark.parametrize("samples", [12, 30, 100])
def test_noise_gives_no_module(tmp_path, samples):
    table, _ = planted([], samples=samples)
    results = gf.run(table, tmp_path, **QUICK)
    assert not results.modules["module"].any()
    assert results.eigengenes.shape == (samples, 0)


def test_noise_with_heavy_tails_gives_no_module(tmp_path):
    values = np.random.default_rng(24).standard_t(3, (60, 1000))
    table = pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)
    results = gf.run(table, tmp_path, min_size=5, **QUICK)
    assert not results.modules["module"].any()
    assert len(results.edges) < 10


def test_unsigned_modules_hold_genes_of_both_signs(tmp_path):
    table, truth = planted([80, 60], genes=200, samples=400)
    flipped = np.arange(200) % 3 == 0
    table.loc[:, flipped] *= -1
    results = gf.run(table, tmp_path, unsigned=True, **QUICK)
    assert agreement(results, truth) >= 0.95
    inside = results.modules["module"] > 0
    assert ((results.modules["membership"] < 0) == flipped)[inside].all()
    oriented = (table / table.std() * np.where(flipped, -1, 1)).T.groupby(truth.modules).mean().T
    assert oriented[1].corr(results.eigengenes["module_001"]) > 0.999
    np.testing.assert_allclose(results.project(table), results.eigengenes, atol=1e-4)
    signed = gf.run(table, tmp_path, min_size=15, unsigned=False, **QUICK)
    assert signed.modules["module"].max() == 4
    assert (signed.edges["correlation"] > 0).all()


def test_the_order_of_the_columns_changes_nothing(tmp_path):
    table, _ = planted([40, 30], genes=100, samples=60)
    one = gf.run(table, tmp_path / "one", **QUICK).modules
    two = gf.run(table.iloc[:, ::-1], tmp_path / "two", **QUICK).modules
    pd.testing.assert_frame_equal(one, two.iloc[::-1].reset_index(drop=True))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    table, truth = planted([90, 60, 30], genes=240, samples=120, seed=1)
    return table, truth, gf.run(table, tmp_path_factory.mktemp("run"), **QUICK)


def test_eigengenes_are_the_means_of_their_standardised_genes(finished):
    table, _, results = finished
    standard = (table - table.mean()) / table.std()
    for number, name in enumerate(results.eigengenes, 1):
        genes = standard.loc[:, (results.modules["module"] == number).to_numpy()]
        assert np.corrcoef(genes.mean(axis=1), results.eigengenes[name])[0, 1] > 0.9999
        expected = table.corrwith(results.eigengenes[name])
        np.testing.assert_allclose(results.membership[name], expected, atol=1e-4)
    np.testing.assert_allclose(results.eigengenes.std(), 1, rtol=1e-4)


def test_gaps_do_not_weaken_membership(finished, tmp_path):
    table, _, results = finished
    gaps = np.random.default_rng(0).random(table.shape).argsort(axis=0) < 20
    holed = gf.run(table.mask(gaps), tmp_path, **QUICK).modules.query("module > 0")
    change = holed["membership"] - results.modules["membership"][holed.index]
    assert len(change) > 160 and abs(change.mean()) < 0.02


def test_hubs_and_cores_are_the_genes_with_the_largest_loadings(finished):
    _, truth, results = finished
    genes = results.modules.assign(loading=truth.loadings.sum(axis=1))
    assert genes["module"][genes["module"] > 0].value_counts().sort_index().is_monotonic_decreasing
    for _, own in genes[genes["module"] > 0].groupby("module"):
        ranked = own.sort_values("hub_rank")
        assert ranked["hub_rank"].tolist() == list(range(1, len(own) + 1))
        assert ranked["membership"].is_monotonic_decreasing
        means = own.groupby("core")["loading"].mean()
        assert means[1] > means[0]
    assert not genes.loc[genes["module"] == 0, ["hub_rank", "core"]].any(axis=None)


def test_confidence_is_lower_for_genes_torn_between_modules(tmp_path):
    rng = np.random.default_rng(2)
    loadings = np.repeat([[1, 0], [0, 1], [0.6, 0.6]], [70, 70, 12], axis=0)
    values = rng.standard_normal((80, 2)) @ loadings.T + rng.standard_normal((80, 152))
    table = pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)
    confidence = gf.run(table, tmp_path, **QUICK).modules["confidence"]
    assert confidence[:140].mean() > 0.9
    assert confidence[140:].mean() < confidence[:140].mean() - 0.05


def test_confidence_predicts_who_stays_in_a_large_independent_sample(tmp_path):
    """The genes lie on a continuum between six patterns, so a small sample cuts it up by chance."""
    rng = np.random.default_rng(0)
    loadings = 2 * rng.dirichlet(np.full(6, 0.4), 500)
    values = rng.standard_normal((1050, 6)) @ loadings.T + rng.standard_normal((1050, 500))
    table = pd.DataFrame(values).rename(index="s{}".format, columns="g{}".format)
    options = QUICK | {"iterations": 100, "factors": 8}
    few, many = (
        gf.run(part, tmp_path / f"{len(part)}", **options).modules
        for part in (table[:50], table[50:])
    )
    match = (
        pd.crosstab(few["module"], many["module"]).drop(columns=0, errors="ignore").idxmax(axis=1)
    )
    few = few.assign(stays=few["module"].map(match) == many["module"]).query("module > 0")
    assert few["confidence"].mean() == pytest.approx(few["stays"].mean(), abs=0.15)
    sure = few["confidence"] > few["confidence"].median()
    assert few["stays"][sure].mean() > few["stays"][~sure].mean() + 0.2


def test_a_module_of_direct_pairs_is_confident(tmp_path):
    table, _ = planted([80, 60], genes=200, samples=100)
    table.iloc[:, -8:] = np.random.default_rng(0).normal(size=(100, 1)) + 0.2 * table.iloc[:, -8:]
    results = gf.run(table, tmp_path, factors=2, min_size=5, **QUICK | {"iterations": 100})
    assert (results.edges["source"] == "direct").sum() == 28
    assert results.modules[-8:]["module"].tolist() == [3] * 8
    assert results.modules[-8:]["confidence"].min() > 0.9


def test_a_t_cell_module_follows_lineage_in_leukaemia(tmp_path, shared_data):
    cohort = shared_data / "cohorts" / "all_chiaretti_rma.h5ad"
    results = gf.run(cohort, tmp_path, top_genes=1500, **QUICK)
    module = results.modules.set_index("gene")["module"]
    assert results.modules.query("module > 0")["membership"].min() > 0.2
    assert module["CD3D"] == module["LCK"] > 0
    tests = results.traits.set_index(["module", "trait", "level"])
    assert tests.loc[(module["CD3D"], "lineage", ""), "fdr"] < 1e-20
