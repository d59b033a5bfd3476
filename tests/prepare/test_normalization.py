import numpy as np
import pytest
from scipy import sparse, stats

from genefactor.errors import InputError
from genefactor.normalize.survey import Scale


def reasons(expression):
    return dict(expression.dropped[["gene", "reason"]].to_numpy())


def test_counts_tpm_and_centred_logs_are_each_recognised(prepared, dataset, unscaled, counts):
    tpm = counts / np.linspace(0.5, 5, 300)
    tpm *= 1e6 / tpm.sum(axis=1, keepdims=True)
    logs = np.log2(tpm + 1)
    centred = logs - logs.mean(axis=0)
    given = {Scale.COUNTS: counts, Scale.PER_MILLION: tpm, Scale.LOGGED: centred}
    stores = {kind: prepared(dataset(values)) for kind, values in given.items()}
    for kind, expression in stores.items():
        assert expression.normalization.kind is kind
        assert any(f"look like {kind}" in decision for decision in expression.decisions)
        assert expression.warnings == ()
    from_counts, from_tpm, from_logs = map(unscaled, stores.values())
    assert from_counts.corrwith(from_tpm).median() > 0.98
    np.testing.assert_allclose(from_logs, dataset(centred).to_df()[from_logs.columns], atol=1e-5)


def test_tpm_has_a_lower_bar_than_counts(prepared, dataset, counts, rng):
    tpm = counts * 1e6 / counts.sum(axis=1, keepdims=True)
    tpm[:, 0], tpm[:, 1] = rng.uniform(2, 4, 60), rng.uniform(0, 0.5, 60)
    dropped = reasons(prepared(dataset(tpm)))
    assert "g0" not in dropped
    assert dropped["g1"].startswith("low expression")


@pytest.mark.parametrize("n", [8, 12, 30])
def test_logged_data_keep_every_gene_and_their_scale(prepared, dataset, unscaled, rng, n):
    values = rng.uniform(0, 16, (n, 40))
    values[: n * 2 // 3, 0] = 0  # on in one condition of three
    expression = prepared(dataset(values))
    np.testing.assert_allclose(unscaled(expression), values, atol=1e-5)
    assert expression.quality["depth"].isna().all()


def test_none_keeps_large_offsets_and_tiny_scales(prepared, dataset, rng):
    values = rng.normal(size=(50, 3)) * [1e-3, 1e-9, 300] + [1e7, 0, -5]
    expression = prepared(dataset(values), normalize="none")
    genes = expression.genes.sort_values("input_position")
    np.testing.assert_allclose(genes["scale"], values.std(axis=0, ddof=1), rtol=1e-6)
    stored = expression.columns(genes.index.to_numpy())
    np.testing.assert_allclose(stored, stats.zscore(values, ddof=1), atol=1e-4)


def test_log_and_cpm(prepared, dataset, unscaled, counts):
    counts += 50
    logged, cpm = (unscaled(prepared(dataset(counts), normalize=way)) for way in ("log", "cpm"))
    np.testing.assert_allclose(logged, np.log2(counts + 1), atol=1e-5)
    shares = counts / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(cpm, np.log2(shares * 1e6 + 1), atol=1e-5)


def test_rank_gives_normal_scores(prepared, dataset, unscaled, rng):
    values = rng.standard_cauchy((40, 30))
    expected = stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / 40)
    expression = prepared(dataset(values), normalize="rank", memory=2000)
    np.testing.assert_allclose(unscaled(expression), expected, atol=1e-5)


def test_logging_twice_is_refused_or_warned_of(prepared, dataset, rng):
    with pytest.raises(InputError, match="already logged or centred"):
        prepared(dataset(rng.normal(size=(40, 30))), normalize="tmm")
    twice = prepared(dataset(rng.uniform(1, 14, (40, 30))), normalize="log")
    assert "logs them again" in twice.warnings[0]


def test_few_negatives_are_clipped_and_many_are_left(prepared, dataset, unscaled, counts, rng):
    counts[rng.random(counts.shape) < 0.02] = -0.4
    clipped = prepared(dataset(np.maximum(counts, 0) * 1.5))
    assert prepared(dataset(counts * 1.5)).digest == clipped.digest
    signed = rng.normal(0, 100, (40, 30))
    left = prepared(dataset(signed))
    np.testing.assert_allclose(unscaled(left), signed, atol=1e-3)


def test_single_cells(prepared, dataset, unscaled, cells, monkeypatch):
    monkeypatch.setattr("genefactor.stages.prepare.residuals.fit_noise_trend", lambda *_: None)
    expression = prepared(dataset(sparse.csr_matrix(cells)), top_genes=100)
    depth = cells.sum(axis=1, keepdims=True, dtype=float)
    scaled = cells / depth * np.median(depth)
    common = np.flatnonzero((cells > 0).sum(axis=0) >= 10)
    dispersion = scaled[:, common].var(axis=0) / scaled[:, common].mean(axis=0)
    kept = np.sort(common[np.argsort(-dispersion)[:100]])
    assert expression.single_cell
    logs = np.log1p(scaled[:, kept])
    limit = np.sqrt(len(cells) / 30) * logs.std(axis=0, ddof=1)
    clipped = np.clip(logs - logs.mean(axis=0), -limit, limit)
    assert (clipped == limit).any()
    expected = clipped - clipped.mean(axis=0) + logs.mean(axis=0)
    np.testing.assert_allclose(unscaled(expression), expected, atol=1e-5)


def test_noise_that_follows_depth_is_evened_out_after_covariates(prepared, dataset, rng):
    depth, batch = np.geomspace(1, 8, 80), np.arange(80) % 2
    rate = depth[:, None] * rng.uniform(30, 90, (2, 600))[batch]
    data = dataset(rng.poisson(rate), batch=batch)
    plain, even = (prepared(data, normalize=way, covariate=("batch",)) for way in ("tmm", "auto"))
    assert plain.quality["spread"].max() > 2 * plain.quality["spread"].min()
    assert even.quality["spread"].between(0.85, 1.15).all()
    np.testing.assert_allclose(even.genes["scale"].mean(), plain.genes["scale"].mean(), rtol=0.02)
    np.testing.assert_allclose(even.basis.T @ even.block(0), 0, atol=1e-4)


def test_one_noisy_sample_at_an_extreme_depth_is_not_weighted_away(prepared, dataset, rng):
    rate = np.outer(rng.uniform(1, 2, 40), rng.uniform(500, 900, 300)) * rng.gamma(9, 1, (40, 300))
    rate[0] *= rng.lognormal(-4, 2, 300)
    data = dataset(rng.poisson(rate))
    assert prepared(data).digest == prepared(data, normalize="tmm").digest


def test_logged_cells_are_cells_and_are_not_logged_again(prepared, dataset, unscaled, cells):
    logged = np.log1p(100 * cells / cells.sum(axis=1, keepdims=True))[
        :, (cells > 0).sum(axis=0) >= 20
    ]
    expression = prepared(dataset(logged))
    assert expression.single_cell
    np.testing.assert_allclose(unscaled(expression), logged, atol=1e-5)


def test_missing_values_take_the_mean_after_logging(prepared, dataset, unscaled, counts):
    counts += 1
    counts[:12, 0] = counts[:13, 1] = np.nan
    expression = prepared(dataset(counts), normalize="log")
    expected = np.log2(counts[12:, 0] + 1).mean()
    np.testing.assert_allclose(unscaled(expression)["g0"].iloc[:12], expected, rtol=1e-6)
    assert reasons(expression)["g1"] == "missing in over 20% of samples"


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_each_unusable_gene_has_its_reason(prepared, dataset, unscaled, rng):
    values = rng.normal(5, 1, (60, 8)).astype(np.float32)
    values[:, 0] = 0.1
    values[5:, 1] = 0
    values[:, 3] += 2
    values[:, 5] = np.nan
    expression = prepared(dataset(values, ["flat", "rare", "twin", "twin", "", "gone", "a", "b"]))
    assert reasons(expression) == {
        "flat": "constant",
        "rare": "seen in fewer than 6 samples",
        "twin": "repeated id (lower mean)",
        "": "no id",
        "gone": "missing in over 20% of samples",
    }
    np.testing.assert_allclose(unscaled(expression)["twin"], values[:, 3], atol=1e-5)
    assert "Dropped 1 gene: constant." in expression.decisions


def test_top_genes_and_gene_lists(prepared, dataset, rng, tmp_path):
    values = stats.zscore(rng.normal(size=(40, 6))) * [1, 5, 2, 4, 3, 0.5]
    data = dataset(values, [f"ENSG0{j}.4" for j in range(6)])
    data.var["symbol"] = ["TP53", "B", "C", "D", "E", "F"]
    assert set(prepared(data, top_genes=2).genes["symbol"]) == {"B", "D"}
    (tmp_path / "list.txt").write_text("tp53\nENSG02\nENSG05.9\nabsent\n")
    listed = prepared(data, genes=str(tmp_path / "list.txt"))
    assert set(listed.genes["symbol"]) == {"TP53", "C", "F"}
    assert listed.dropped["symbol"].tolist() == ["B", "D", "E"]
    assert any("'absent'" in decision for decision in listed.decisions)
    with pytest.raises(InputError, match=r"ENSG00\.4.*'7157'"):
        prepared(data, genes=("7157", "7158"))


def test_a_gene_list_does_not_change_library_sizes(prepared, dataset, unscaled, counts):
    whole = unscaled(prepared(dataset(counts), normalize="tmm"))
    some = tuple(whole.columns[:5])
    listed = unscaled(prepared(dataset(counts), normalize="tmm", genes=some))
    np.testing.assert_allclose(listed, whole[list(some)])


@pytest.mark.parametrize(
    ("fill", "message"), [(3.0, "Dropped 30 genes: constant"), (1e300, "no measure of expression")]
)
def test_unusable_matrices_are_refused(prepared, dataset, fill, message):
    with pytest.raises(InputError, match=message):
        prepared(dataset(np.full((20, 30), fill)))
