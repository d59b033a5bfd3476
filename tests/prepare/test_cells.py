"""Single cells: what scanpy's workflow leaves, and very uneven depths."""

import numpy as np
import pytest
from scipy import sparse, stats

from genefactor.errors import InputError
from genefactor.posterior.new_samples import standardized_blocks

sc = pytest.importorskip("scanpy")
pytestmark = [
    pytest.mark.filterwarnings("ignore:zero-centering a sparse"),
    pytest.mark.usefixtures("without_files"),
]


def projected(expression, source):
    with standardized_blocks(expression, source) as new:
        return np.vstack(list(new.blocks()))


def stored(expression):
    return expression.columns(np.arange(expression.n_genes))


def said(expression):
    return " ".join(expression.decisions)


@pytest.fixture
def counted(dataset, cells):
    return dataset(sparse.csr_matrix(cells[:, (cells > 0).sum(axis=0) >= 3]))


@pytest.fixture
def logged(counted):
    data = counted.copy()
    sc.pp.normalize_total(data, target_sum=1e4)
    sc.pp.log1p(data)
    sc.pp.highly_variable_genes(data, n_top_genes=200)
    return data


@pytest.fixture
def uneven(rng):
    rate = np.outer(np.geomspace(0.1, 10, 600), np.exp(rng.normal(-1.5, 1.5, 400)))
    return rng.poisson(rate).astype(np.float32)


@pytest.mark.parametrize("zero_center", [True, False])
@pytest.mark.parametrize("kept_in", ["counts", "raw"])
def test_scaled_cells_give_what_their_counts_give(
    prepared, counted, logged, tmp_path, kept_in, zero_center
):
    logged.layers["counts"] = counted.X
    if kept_in == "raw":
        logged.raw = logged
        logged = logged[:, logged.var["highly_variable"]].copy()
    sc.pp.scale(logged, max_value=10, zero_center=zero_center)
    logged.write_h5ad(tmp_path / "scaled.h5ad")
    expected = prepared(counted, top_genes=100)
    for source in (logged, tmp_path / "scaled.h5ad"):
        expression = prepared(source, top_genes=100)
        assert (expression.digest, expression.single_cell) == (expected.digest, True)
        assert f"the unscaled ones in {kept_in!r}" in said(expression)
    for new in (logged[:5].copy(), counted[:5].copy()):
        np.testing.assert_allclose(projected(expression, new), stored(expected)[:5], atol=1e-4)
    assert "look like scaled values of single cells" in said(prepared(logged, layer="X"))


def test_cells_that_were_scaled_and_then_subset_are_recognised(prepared, counted, logged):
    logged.layers["counts"] = counted.X
    sc.pp.scale(logged)
    del logged.var
    logged.var_names = counted.var_names
    assert prepared(logged[:250].copy()).digest == prepared(counted[:250].copy()).digest


def test_scaled_cells_alone_are_ranked_as_they_were_before(prepared, logged):
    expected = set(prepared(logged, top_genes=50).genes["gene"])
    sc.pp.scale(logged, max_value=10)
    expression = prepared(logged, top_genes=50)
    assert set(expression.genes["gene"]) == expected
    assert expression.single_cell
    assert "ranked by var['std']" in said(expression)


@pytest.mark.parametrize("step", ["counts", "logged", "scaled"])
def test_every_gene_in_a_hundredth_of_the_cells_is_analysed(prepared, dataset, rng, step):
    counts = rng.poisson(np.geomspace(0.002, 2, 300), (1500, 300)).astype(np.float32)
    data = dataset(counts.copy())
    data.var["highly_variable"] = np.arange(300) > 250
    if step != "counts":
        sc.pp.normalize_total(data)
        sc.pp.log1p(data)
    if step == "scaled":
        sc.pp.scale(data)
    assert set(prepared(data).genes["gene"]) == set(data.var_names[(counts > 0).sum(axis=0) >= 15])


@pytest.mark.parametrize("count", [40, 190])
def test_a_few_cells_are_cells(prepared, dataset, cells, count):
    few = cells[:count]
    logs = np.log1p(few * 1e4 / few.sum(axis=1, keepdims=True))
    for values in (few, logs, stats.zscore(logs[:, few.any(axis=0)])):
        expression = prepared(dataset(values))
        assert expression.single_cell
        assert expression.n_genes == np.sum((few > 0).sum(axis=0) >= 10)


def test_deep_sparse_samples_and_bulk_with_a_failed_library_are_no_cells(
    prepared, dataset, counts, rng
):
    assert not prepared(dataset(counts * (rng.random(counts.shape) < 0.4))).single_cell
    counts[0] = rng.poisson(counts[0] / 2000)
    assert not prepared(dataset(counts[:15])).single_cell


@pytest.mark.parametrize(
    ("ambient", "logged"), [([7], False), ([1, 60], False), ([200], False), ([60], True)]
)
def test_empty_droplets_are_cut_at_the_knee(prepared, dataset, cells, rng, ambient, logged):
    cells = rng.poisson(np.tile(cells, 4) * 3).astype(np.float32)
    depths = np.repeat(ambient, 1000) * rng.lognormal(0, 0.3, 1000 * len(ambient))
    soup = rng.poisson(np.outer(depths, cells.sum(axis=0) / cells.sum()))
    values = np.vstack([cells, soup])
    if logged:
        values = np.log1p(1e4 * values / values.sum(axis=1, keepdims=True))
    raw = prepared(dataset(sparse.csr_matrix(values)), top_genes=50)
    assert len(set(raw.samples.index) ^ {f"s{i}" for i in range(400)}) <= 2
    assert "empty_droplets" in [record.kind for record in raw.records]


def test_a_shallow_cell_type_stays_and_droplets_alone_are_refused(prepared, dataset, cells, rng):
    mixed = np.vstack([cells[:100], rng.poisson(cells[100:] * 12)])
    assert prepared(dataset(mixed)).n_samples == 400
    with pytest.raises(InputError, match="empty droplets"):
        prepared(dataset(rng.poisson(cells / 60) * 2.0))


def test_bulk_z_scores_keep_x_and_are_never_ranked_by_variance(prepared, dataset, counts):
    logs = np.log2(counts[:, counts.min(axis=0) > 0])
    logs -= logs.mean(axis=1, keepdims=True) - 8
    data = dataset(stats.zscore(logs))
    unranked = prepared(data, top_genes=20)
    assert (unranked.n_genes, unranked.single_cell) == (data.n_vars, False)
    assert "Give the values from before scaling" in unranked.warnings[0]
    data.raw = dataset(logs)
    assert prepared(data).digest == unranked.digest
    ranked = prepared(data, top_genes=20)
    assert set(ranked.genes["gene"]) == set(data.var_names[np.argsort(-logs.var(axis=0))[:20]])
    assert ranked.warnings == ()


def test_uneven_cells_become_scanpys_pearson_residuals(prepared, dataset, unscaled, uneven):
    data = dataset(uneven[:, uneven.any(axis=0)])
    expression = prepared(data)
    found = unscaled(expression)
    sc.experimental.pp.normalize_pearson_residuals(data, clip=np.inf)
    residuals = data.to_df()[found.columns]
    limit = np.sqrt(600 / 30) * residuals.std()
    expected = (residuals - residuals.mean()).clip(-limit, limit, axis=1)
    np.testing.assert_allclose(found, expected - expected.mean() + residuals.mean(), atol=1e-4)
    again = projected(expression, dataset(uneven[:, uneven.any(axis=0)][::100]))
    np.testing.assert_allclose(again, stored(expression)[::100], atol=1e-4)


@pytest.mark.parametrize("log", [lambda x: x, np.log1p, lambda x: np.log2(x + 1)])
def test_uneven_cells_are_counted_again_after_normalising(prepared, dataset, uneven, log):
    normalised = log(uneven * 1e4 / uneven.sum(axis=1, keepdims=True))
    assert prepared(dataset(normalised)).digest == prepared(dataset(uneven)).digest


def test_scores_of_an_earlier_run_are_no_annotations(prepared, counted, rng):
    for name in ("genefactor_module_001", "net_program_012", "age"):
        counted.obs[name] = rng.normal(size=400)
    counted.obs["training_module_101"] = rng.choice(["passed", "failed"], 400)
    assert list(prepared(counted).samples) == ["age", "training_module_101"]
    assert prepared(counted, covariate=("net_program_012",)).covariates == ("net_program_012",)
