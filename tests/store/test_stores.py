import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from genefactor.errors import StoreError
from genefactor.store.arrays import get_frame, put_array, put_frame, read
from genefactor.store.fit import (
    UNIT,
    Window,
    open_draws,
    read_states,
    write_states,
    writing_draws,
)
from genefactor.store.sealed import building, open_sealed


def store(path, values):
    with building(path, "summary") as group:
        put_array(group, "values", values)


def test_a_failed_write_keeps_the_old_directory(tmp_path):
    store(tmp_path / "a", np.zeros(3))
    with pytest.raises(KeyboardInterrupt), building(tmp_path / "a", "summary") as group:
        put_array(group, "values", np.ones(3))
        raise KeyboardInterrupt
    assert read(open_sealed(tmp_path / "a", "summary")["values"]).tolist() == [0, 0, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_chunk_lost_after_opening_is_not_read_as_zeros(tmp_path):
    store(tmp_path / "a", np.ones(3))
    array = open_sealed(tmp_path / "a", "summary")["values"]
    (tmp_path / "a/values/c.0").unlink()
    with pytest.raises(StoreError, match=r"values/c\.0 is damaged: the file is missing"):
        read(array)


def test_a_replaced_directory_is_not_read_as_the_old_one(tmp_path):
    store(tmp_path / "a", np.ones(3))
    array = open_sealed(tmp_path / "a", "summary")["values"]
    store(tmp_path / "a", np.zeros(3))
    with pytest.raises(StoreError, match="has changed since it was opened"):
        read(array)


@settings(max_examples=8)
@given(st.lists(st.none() | st.text(), max_size=5), st.text())
@pytest.mark.parametrize("bundled", [False, True])
def test_tables_keep_their_text(tmp_path_factory, bundled, texts, name):
    path, texts = tmp_path_factory.mktemp("table") / "a", pd.Series(texts, dtype=object)
    frame = pd.DataFrame({f"../{name}": texts, "count": np.arange(len(texts))})
    with building(path, "summary") as group:
        put_frame(group, "table", frame, bundled=bundled)
    pd.testing.assert_frame_equal(get_frame(open_sealed(path, "summary"), "table"), frame)


def test_states_are_read_back_whoever_wrote_them(tmp_path):
    rng = np.random.default_rng(0)
    states = [{"a": rng.random((2, 3), np.float32).T, "b": np.array([m])} for m in range(3)]
    write_states(tmp_path / "w", 0, states[:1])
    write_states(tmp_path / "w", 1, states[1:])
    found = read_states(tmp_path, Window("w", 0, [0, 1, 3]), range(3))
    np.testing.assert_equal(list(found), states)


@pytest.mark.parametrize("depth", [1, 3, 100])
def test_draws_are_kept_to_16_bits_whatever_the_buffer(tmp_path, depth):
    rng = np.random.default_rng(0)
    loadings, noise = rng.normal(size=(7, 300, 4)), rng.random((7, 300))
    with writing_draws(tmp_path / "w", 0, [(300, 4, 7)], depth, dof=10**10) as (writer,):
        for draw in zip(loadings, noise, strict=True):
            writer.add(*draw)
    (stored,) = open_draws(tmp_path, Window("w", 7, [0, 1]))
    unit, (variance, kept_noise) = stored.read(slice(None))
    expected = loadings.transpose(1, 2, 0) / np.sqrt(variance)[:, None]
    np.testing.assert_allclose(unit / UNIT, expected, atol=0.51 / UNIT)
    np.testing.assert_allclose(kept_noise, noise.T, rtol=1e-6)


def test_plain_zarr_reads_a_run(tiny_run):
    values = zarr.open_group(tiny_run / "expression.zarr", mode="r")["values/0"][...]
    np.testing.assert_allclose((values**2).sum(axis=0), 59, rtol=1e-5)
    posterior = zarr.open_group(tiny_run / "posterior.zarr", mode="r")
    last = posterior.attrs["ledger"]["chains"][0][-1]
    assert posterior[f"{last['name']}/draws-0/0_steps"].shape[:2] == (len(last["draws"]), 25)
    assert posterior["summary/noise"].shape == (75,)


@pytest.mark.parametrize(("dof", "noise"), [(20, 0.5), (600, 0.5), (600, 0.01), (10**6, 0.5)])
def test_rounding_the_draws_is_lost_in_their_sampling_error(tmp_path, dof, noise):
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=50) + 0.1 * rng.normal(size=(200, 50))
    loadings *= np.sqrt((1 - noise) / (loadings**2).sum(axis=1))[:, None]
    with writing_draws(tmp_path / "w", 0, [(200, 50, 1)], 1, dof) as (writer,):
        writer.add(loadings.astype("f"), np.full(200, noise, "f"))
    (stored,) = open_draws(tmp_path, Window("w", 1, [0, 1], [1]))
    kept = stored.read(slice(None))[0][:, :, 0] / UNIT
    found, true = (np.arctanh(each[:100] @ each[100:].T) for each in (kept, loadings))
    assert (found - true).std() < 0.45 / np.sqrt(dof)  # widens an interval by 10% at worst
