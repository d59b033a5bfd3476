"""Each warning's remedy, followed in a real run, takes the trouble away."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from tests.support import Events
from tests.traits.studies import advised

pytestmark = pytest.mark.usefixtures("without_files")
N, GENES = 60, 120


def logs(shift=0.0):
    """A module in genes 0 to 29, and `shift` (for each sample) in genes 30 to 89."""
    rng = np.random.default_rng(0)
    values = 8 + 0.5 * rng.normal(size=(N, GENES))
    values[:, :30] += rng.normal(size=(N, 1))
    values[:, 30:90] += np.reshape(shift, (-1, 1))
    return values


def run(values, out, columns=(), **options):
    obs = pd.DataFrame(dict(columns), [f"s{i}" for i in range(N)])
    data = ad.AnnData(values, obs, pd.DataFrame(index=[f"g{j}" for j in range(GENES)]))
    return gf.run(data, out, iterations=40, min_size=10, listener=Events(), **options)


def about(word, results):
    return [warning for warning in results.warnings if word in warning]


def test_a_batch_with_gaps_and_an_outlying_sample(tmp_path):
    batch = np.resize(["a", "b", "c"], N).astype(object)
    values = logs(2 * (batch == "b"))
    values[7, 90:] += 6
    batch[:2] = None
    first = run(values, tmp_path / "first", {"plate no": batch})
    (of_batch,), (of_outlier,) = about("batch", first), about("outlier", first)
    assert "--drop-incomplete" in of_batch
    for option in ("exclude", "normalize"):
        remedies = {"covariate": advised(of_batch, "covariate"), "drop_incomplete": True}
        (remedies[option],) = advised(of_outlier, option)
        results = run(values, tmp_path / option, {"plate no": batch}, **remedies)
        left = results.modules.query("module > 0")["gene"].str[1:].astype(int)
        assert not about("variance of", results)
        assert set(range(30)) <= set(left) and len(left) < 40


def test_depth(tmp_path):
    rng = np.random.default_rng(1)
    log_depth = rng.normal(size=N)
    counts = rng.poisson(2 ** (logs(log_depth) + 2 * log_depth[:, None]) + 20)
    (warning,) = about("epth", run(counts, tmp_path / "first"))
    results = run(counts, tmp_path / "second", covariate=advised(warning, "covariate"))
    assert not about("epth", results)
