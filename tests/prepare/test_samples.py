import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from genefactor.errors import InputError


@pytest.fixture
def study(dataset, rng):
    batch = np.arange(60) % 3
    return dataset(
        rng.normal(size=(60, 40)) + rng.normal(0, 2, (3, 40))[batch],
        batch=batch + 1,
        lab=np.where(batch == 0, "Oslo", "Lima"),
        age=rng.uniform(20, 80, 60),
        tissue=pd.Categorical(np.repeat(["liver", "lung", "skin"], 20)),
        donor=np.repeat([f"d{i}" for i in range(15)], 4),
        treated=np.arange(60) % 2 == 0,
    )


def in_input_order(expression):
    return expression.columns(np.argsort(expression.genes["input_position"].to_numpy()))


def residuals(values, *columns):
    design = np.column_stack([np.ones(len(values)), *columns]).astype(float)
    left = values - design @ np.linalg.lstsq(design, values)[0]
    dof = len(values) - np.linalg.matrix_rank(design)
    return left / np.sqrt((left**2).sum(axis=0) / dof)


def test_covariates_leave_least_squares_residuals(prepared, study):
    expression = prepared(study, covariate=("Batch", "age"))
    expected = residuals(study.X, pd.get_dummies(study.obs["batch"]), study.obs["age"])
    np.testing.assert_allclose(in_input_order(expression), expected, atol=1e-5)
    assert (expression.dof, expression.covariates) == (56, ("batch", "age"))
    np.testing.assert_allclose(expression.basis.T @ expression.basis, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(expression.basis.T @ expected, 0, atol=1e-9)


def test_collinear_covariates_are_named(prepared, study):
    expression = prepared(study, covariate=("age", "batch", "lab"))
    assert "'lab' is collinear" in " ".join(expression.decisions)
    assert expression.dof == 56
    constant = prepared(study, covariate=("lab",), keep=("lab=Lima",))
    assert "'lab' is the same in every sample" in constant.warnings[0]


def test_depth_is_a_covariate_without_a_sheet(prepared, dataset, counts):
    expression = prepared(dataset(counts), covariate=("depth",))
    depth = stats.zscore(np.log1p(counts.sum(axis=1)))
    np.testing.assert_allclose(depth @ in_input_order(expression), 0, atol=1e-4)
    assert expression.samples.shape[1] == 0


@pytest.mark.parametrize("normalize", ["auto", "rank"])
def test_a_gene_that_a_covariate_explains_is_dropped(prepared, study, normalize):
    study.X[:, 4] = study.obs["batch"] ** 2 * 0.3
    expression = prepared(study, covariate=("batch",), normalize=normalize)
    assert expression.dropped["gene"].tolist() == ["g4"]
    assert np.isfinite(in_input_order(expression)).all()


def test_removed_pcs_are_those_of_an_svd_after_covariates(prepared, study):
    expression = prepared(study, covariate=("age",), remove_pcs=2)
    scores = np.linalg.svd(residuals(study.X, study.obs["age"]))[0][:, :2]
    expected = residuals(study.X, study.obs["age"], scores)
    np.testing.assert_allclose(in_input_order(expression), expected, atol=2e-3)
    assert expression.dof == 56


def test_keep_and_exclude(prepared, study):
    study.X[:40, 0] = 0.1
    keep = ("tissue=liver", "tissue=Lung", "treated=true")
    expression = prepared(study, keep=keep, exclude=("s2",))
    assert expression.samples.index.tolist() == [f"s{i}" for i in range(0, 40, 2) if i != 2]
    assert list(expression.samples["tissue"].cat.categories) == ["liver", "lung"]
    assert expression.dropped.to_numpy().tolist() == [["g0", "constant"]]
    assert prepared(study, keep=("batch=2.0",)).n_samples == 20


def test_the_sheet_is_matched_by_id_and_wins(prepared, study):
    sheet = pd.DataFrame({"lab": "Bern", "rin": np.arange(60.0)}, index=study.obs_names)
    expression = prepared(study, samples=sheet.iloc[:0:-1], exclude=("s0",))
    assert set(expression.samples["lab"]) == {"Bern"}
    assert expression.samples["rin"].tolist() == list(range(1, 60))
    assert expression.digest == prepared(study, exclude=("s0",)).digest


def test_aggregate_averages_logs_and_numbers(prepared, study, unscaled):
    study.X[0, 0] = np.nan
    expression = prepared(study, aggregate=("donor",), exclude=("d3",))
    expected = study.to_df().groupby(study.obs["donor"], sort=False).mean().drop("d3")
    np.testing.assert_allclose(unscaled(expression), expected, atol=1e-5)
    assert expression.samples.index.tolist() == expected.index.tolist()
    assert expression.samples.loc["d0", "age"] == pytest.approx(study.obs["age"].iloc[:4].mean())
    assert "tissue" in expression.samples
    assert "lab" not in expression.samples


def test_aggregate_sums_cells_into_bulk_samples(prepared, dataset, cells):
    level = np.arange(400) % 20
    data = dataset(
        sparse.csr_matrix(cells), donor=level // 2, state=np.array(["a", "b"])[level % 2]
    )
    pooled = prepared(data, aggregate=("donor", "state"), memory=100_000)
    bulk = prepared(dataset(cells.reshape(20, 20, -1).sum(axis=0)))
    np.testing.assert_array_equal(in_input_order(pooled), in_input_order(bulk))
    assert pooled.samples.index[:3].tolist() == ["0_a", "0_b", "1_a"]
    assert not pooled.single_cell


def test_replicates_are_found_in_a_large_cohort(prepared, dataset, rng):
    values = rng.normal(size=(4500, 60))
    values[[2400, 4400]] = values[[3, 4100]]
    assert prepared(dataset(values)).modelled.n_samples == 4498


def test_empty_samples_are_left_out(prepared, dataset, counts):
    expected = prepared(dataset(counts[:58])).digest
    counts[58], counts[59] = 0, np.nan
    expression = prepared(dataset(counts))
    assert expression.digest == expected
    assert "'s58', 's59'" in " ".join(expression.decisions)


@pytest.mark.parametrize("n", [8, 29])
def test_few_samples_are_warned_of(prepared, study, n):
    assert f"{n} samples" in prepared(study[:n].copy()).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": ("sex",)}, "'sex'.*'batch', 'lab'"),
        ({"covariate": ("gaps",)}, "no value for 1 sample: 's5'"),
        ({"covariate": ("name",)}, "60 levels"),
        ({"covariate": ("depth",)}, "centred values have none"),
        ({"keep": ("tissue=brain",)}, "'liver', 'lung', 'skin'"),
        ({"keep": ("donor=d1",)}, "too few samples: 4 of its 60"),
        ({"keep": ("donor=d1", "donor=d2"), "covariate": ("age",)}, "too few samples: 7 of 8"),
        ({"exclude": ("s99",)}, "'s99'.*'s0'"),
        ({"aggregate": ("tissue",)}, "too few samples.*--aggregate"),
        ({"remove_pcs": 53}, "too few samples"),
        ({"remove_pcs": 40}, "Remove fewer"),
        ({"groups": 21}, "at most 20"),
    ],
)
def test_refusals(prepared, study, options, message):
    study.obs["gaps"] = study.obs["age"].mask(study.obs_names == "s5")
    study.obs["name"] = study.obs_names
    with pytest.raises(InputError, match=message):
        prepared(study, **options)
