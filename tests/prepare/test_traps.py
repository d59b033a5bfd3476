"""Whole runs on data that make false modules when they are prepared naively."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import genefactor

pytestmark = [
    pytest.mark.filterwarnings("ignore::genefactor.errors.GenefactorWarning"),
    pytest.mark.usefixtures("without_files"),
]

PLANTED = np.r_[np.repeat([1, 2, 3, 4], 50), np.zeros(200, int)]


@pytest.fixture
def run(tmp_path_factory):
    def quick_run(source, **options):
        return genefactor.run(source, tmp_path_factory.mktemp("run"), iterations=150, **options)

    return quick_run


@pytest.fixture
def planted(rng):
    factors = rng.normal(size=(120, 5)) * [0, 1, 1, 1, 1]
    return 8 + factors[:, PLANTED] * rng.uniform(0.9, 1.4, 400) + rng.normal(size=(120, 400))


def module_of(results):
    return results.modules.set_index("gene")["module"]


def agreement(results):
    return adjusted_rand_score(PLANTED, module_of(results)[[f"g{j}" for j in range(400)]])


def test_rare_constant_and_missing_values_leave_modules_intact(run, dataset, planted, rng):
    planted[rng.random(planted.shape) < 0.03] = np.nan
    rare = np.zeros((120, 300))
    for gene in rare.T:
        gene[rng.choice(6, 2, replace=False)] = rng.uniform(3, 6, 2)
    results = run(dataset(np.hstack([planted, rare, np.full((120, 20), 0.1)]).astype(np.float32)))
    assert len(results.modules) == 400
    assert agreement(results) >= 0.95


def test_a_gene_constant_after_keep_leaves_outputs_finite(run, dataset, planted):
    planted[:90, -1] = 0.3
    results = run(dataset(planted, arm=np.where(np.arange(120) < 90, "a", "b")), keep=["arm=a"])
    assert "g399" not in module_of(results)
    assert np.isfinite(results.edges.select_dtypes("number")).all(axis=None)
    assert np.isfinite(results.modules.query("module > 0").select_dtypes("number")).all(axis=None)


def test_a_covariate_restores_modules_under_a_batch(run, dataset, planted, rng):
    batch = np.arange(120) % 3
    data = dataset(planted + rng.normal(0, 2, (3, 400))[batch], batch=batch)
    assert agreement(run(data)) < 0.5
    assert agreement(run(data, covariate=["batch"])) >= 0.95


def test_values_below_a_detection_limit_make_no_module_of_a_removed_batch(run, dataset, rng):
    batch = np.arange(60) % 3
    values = (
        rng.normal(25, 1, 500) + rng.normal(0, 1, (3, 500))[batch] + rng.normal(0, 0.3, (60, 500))
    )
    values[values < rng.normal(23, 0.7, (60, 1))] = np.nan
    assert not module_of(run(dataset(values, batch=batch), covariate=["batch"])).any()


@pytest.mark.parametrize(("log_mean", "dispersion"), [(1.5, 1e-6), (4, 1e-6), (4, 0.1)])
def test_depth_and_globin_make_no_module(run, dataset, rng, log_mean, dispersion):
    mean = np.exp(rng.normal(log_mean, 1.5, 2000))
    depth, globin = 6 ** rng.random(60) / 2.5, rng.uniform(0, 0.5, 60)
    rate = np.outer(depth * (1 - globin), mean) * rng.gamma(1 / dispersion, dispersion, (60, 2000))
    rate[:, 0] = depth * globin * mean.sum()
    assert not module_of(run(dataset(rng.poisson(rate)))).any()


def test_cells_of_varying_depth_make_no_module(run, dataset, rng):
    rate = np.outer(np.exp(rng.normal(0, 0.45, 500)), np.exp(rng.normal(-2, 1.5, 2000)))
    assert not module_of(run(dataset(rng.poisson(rate)))).any()


@pytest.mark.parametrize("log_mean", [-2, 0.5])
def test_cells_whose_depths_differ_a_hundredfold_make_no_module(run, dataset, rng, log_mean):
    rate = np.outer(np.geomspace(0.1, 10, 2000), np.exp(rng.normal(log_mean, 1.5, 400)))
    assert not module_of(run(dataset(rng.poisson(rate)))).any()


def test_planted_modules_survive_in_counts_of_varying_depth(run, dataset, planted, rng):
    signal = np.hstack([planted - 8, rng.normal(size=(120, 1000))])
    rate = np.outer(6 ** rng.random(120), rng.uniform(20, 60, 1400)) * np.exp(0.25 * signal)
    results = run(dataset(rng.poisson(rate)))
    assert agreement(results) >= 0.95
    assert module_of(results).max() == 4


@pytest.mark.parametrize("name", ["lcl_montpick_counts", "tcga_coadread_rsem_tenth"])
def test_real_bulk_data_run_with_defaults(run, shared_data, name):
    results = run(shared_data / "cohorts" / f"{name}.h5ad")
    assert module_of(results).max() >= 5
    assert np.isfinite(results.edges.select_dtypes("number")).all(axis=None)
    assert not [text for text in results.warnings if "logged" in text]


@pytest.mark.filterwarnings("ignore:Variable names are not unique", "ignore:zero-centering")
def test_blood_cells_give_their_known_modules_after_scanpys_workflow(run, shared_data):
    sc = pytest.importorskip("scanpy")
    data = sc.read_h5ad(shared_data / "cohorts" / "pbmc3k_counts.h5ad")
    sc.pp.filter_genes(data, min_cells=3)
    sc.pp.normalize_total(data, target_sum=1e4)
    sc.pp.log1p(data)
    sc.pp.highly_variable_genes(data)
    data.raw = data
    data = data[:, data.var["highly_variable"]].copy()
    sc.pp.scale(data, max_value=10)
    modules = module_of(run(data, top_genes=2000))
    markers = {
        "B cell": ["CD79A", "MS4A1", "CD79B"],
        "NK": ["GNLY", "GZMB", "PRF1"],
        "monocyte": ["S100A8", "S100A9", "CD14", "LYZ"],
        "platelet": ["PPBP", "PF4", "GNG11"],
        "ribosome": ["RPL13", "RPS6", "RPS18"],
    }
    found = {name: set(modules[genes]) for name, genes in markers.items()}
    assert all(len(numbers) == 1 for numbers in found.values()), found
    assert len(set.union(*found.values()) - {0}) == 5, found
