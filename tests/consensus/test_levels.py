"""`run --by`: its levels, their genes and folders, and resuming."""

import threading
from pathlib import PurePosixPath

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import genefactor as gf
from genefactor.cluster.connection import Connection, SharedCluster, WorkerSlot
from genefactor.machine import Budget
from genefactor.names import folder_names
from genefactor.pipeline.side_by_side import side_by_side
from genefactor.progress import Advanced
from genefactor.stages.prepare.levels import plan_levels
from genefactor.stages.prepare.options import PrepareSettings
from tests.support import PATIENCE, Events, interrupt, snapshot, tables, wait_for


def levels_of(out):
    return pd.read_csv(out / "runs.tsv", sep="\t", keep_default_na=False).set_index("level")


def plan(values, levels, tmp_path, **options):
    obs = pd.DataFrame({"kind": levels, "donor": np.arange(len(values)) % 16})
    data = ad.AnnData(values, obs.rename(index=str))
    data.var_names = [f"g{number}" for number in range(data.n_vars)]
    return plan_levels(data, tmp_path / "plan", PrepareSettings(**options), "Kind", memory=2**28)


def test_each_level_has_a_run_of_its_own_samples_and_a_small_one_is_listed(shared):
    out = shared.path.parent
    table = levels_of(out)
    assert table["samples"].to_dict() == {"../<b>=x": 50, "Lab": 160, "lab": 90, "tiny": 6}
    assert table["status"].tolist() == ["finished"] * 3 + ["skipped"]
    assert "'tiny'" in shared.warnings[0]
    for level, path in table["path"][:3].items():
        results = gf.open(out / path)
        assert results.path.resolve().parent == (out / "runs").resolve()
        assert set(results.samples["study"]) == {level}
        assert results.modules["gene"].tolist() == shared.modules["gene"].tolist()


@given(st.lists(st.text(max_size=70) | st.sampled_from(["a", "A", "a ", "..", "NUL"]), unique=True))
def test_folders_are_distinct_in_any_case_and_stay_inside(names):
    folders = folder_names(names)
    assert len({folder.casefold() for folder in folders}) == len(names)
    for folder in folders:
        assert PurePosixPath(folder).parts == (folder,)
        assert folder.isascii() and folder[0].isalnum() and len(folder) < 80
        assert folder.lower() != "nul"


def test_a_stopped_run_is_moved_and_resumes_side_by_side_to_the_same_tables(
    shared, studies, by_study, tmp_path
):
    with pytest.raises(KeyboardInterrupt):
        by_study(tmp_path / "first", interrupt, threads=2)
    out, events = (tmp_path / "first").rename(tmp_path / "moved"), Events()
    assert "unfinished" in set(levels_of(out)["status"])
    options = {"config": out / "run.json", "threads": 3, "memory": "2GB"}
    gf.run(studies / "studies.h5ad", out, listener=events, **options)
    assert not [stage for stage in events.redone if stage == "levels" or "prepare" in stage]
    assert tables(out / "consensus") == tables(shared.path)
    assert tables(out) == tables(shared.path.parent)


def test_other_commands_refuse_the_folders_and_say_what_to_do(shared, studies):
    out = shared.path.parent
    before = snapshot(out)
    for function in (gf.open, gf.report, gf.enrich, gf.traits, gf.network):
        with pytest.raises(gf.InputError, match=r"runs of `run --by`.*runs.tsv"):
            function(out)
        with pytest.raises(gf.InputError, match=r"holds a consensus.*repeat"):
            function(shared.path)
    with pytest.raises(gf.InputError, match="runs of `run --by`"):
        gf.run(studies / "studies.h5ad", out)
    with pytest.raises(gf.InputError, match="holds a run"):
        gf.run(studies / "studies.h5ad", shared.runs["Lab"].path, by="study")
    assert snapshot(out) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "stdy"}, "--by names 'stdy'"),
        ({"keep": "study=Lab"}, "needs two levels or more"),
        ({"quorum": 4}, "at most the number of runs, 3"),
        ({"by": None, "quorum": 2}, "Add --by"),
    ],
)
def test_mistakes_are_refused_and_leave_nothing(by_study, tmp_path, options, message):
    with pytest.raises(gf.InputError, match=message):
        by_study(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_trait_that_one_level_lacks_is_tested_in_the_others(shared):
    tested = shared.traits.groupby("trait")["run"].agg(set)
    assert (tested["sex"], tested["status"]) == ({"Lab", "../<b>=x"}, set(shared.runs))
    assert shared.warnings[1].startswith("lab: the options for traits do not suit this level")


def test_a_trait_that_no_level_has_costs_no_fit(by_study, tmp_path):
    with pytest.raises(gf.InputError, match="gender"):
        by_study(tmp_path, trait="gender", keep={"study": ["Lab", "lab"]})
    assert not list(tmp_path.rglob("posterior.zarr"))


def test_the_top_genes_vary_within_the_levels_and_every_level_can_use_them(tmp_path):
    values = np.random.default_rng(0).normal(size=(61, 40))
    values[:, :12] *= 3
    values[:30, 20:] += 12  # these vary most over all samples
    values[:30, 0] = 0
    levels = ["a", " a "] * 15 + ["b"] * 30 + [None]
    found = plan(values, levels, tmp_path, top_genes=11, normalize="none")
    assert set(found.genes) == {f"g{number}" for number in range(1, 12)}
    assert [(level.name, level.samples) for level in found.levels] == [("a", 30), ("b", 30)]
    assert "Left out 1 sample without a value" in found.warnings[0]


def test_the_level_that_costs_most_genes_is_named_and_leaving_it_out_works(tmp_path):
    values, levels = np.random.default_rng(1).normal(size=(60, 50)), np.repeat([1.0, 2, 10], 20)
    values[40:, 15:] = 0
    assert "'10' has the fewest, 15" in plan(values, levels, tmp_path).warnings[0]
    mended = plan(values, levels, tmp_path, keep={"kind": [1, 2]})
    assert (len(mended.genes), mended.warnings) == (50, [])
    assert [level.keep for level in mended.levels] == [("kind=1",), ("kind=2",)]


def test_a_small_cell_type_is_skipped_unless_donors_are_pooled(tmp_path):
    counts = np.random.default_rng(2).poisson(0.25, (760, 60)).astype(np.float32)
    counts[:, :20] *= 40
    levels = np.repeat(["B", "NK", "T"], [250, 160, 350])
    cells = plan(counts, levels, tmp_path).levels
    assert [level.skipped for level in cells] == ["", "fewer than 200 cells", ""]
    pooled = plan(counts, levels, tmp_path, aggregate="donor").levels
    assert [(level.samples, level.skipped) for level in pooled] == [(16, "")] * 3


def test_runs_under_way_divide_the_workers_and_take_over_those_of_one_that_ends(tmp_path):
    slots = [WorkerSlot(f"worker{number}", 2, 2**30) for number in range(4)]
    cluster = SharedCluster(Connection(None, lambda: slots), Budget(2, 2**32), tmp_path, runs=2)
    with cluster.part() as first, first.client.connected() as one:
        with cluster.part() as second, second.client.connected() as other:
            assert (one.slots(), other.slots()) == (slots[::2], slots[1::2])
        assert one.slots() == slots
    assert (cluster.at_once, first.threads, first.memory) == (2, 1, 2**31)


def test_jobs_run_at_once_and_an_error_in_one_stops_the_other():
    together = threading.Barrier(2, timeout=PATIENCE)

    def failing(listener):
        together.wait()
        raise gf.InputError("bad")

    def endless(listener):
        together.wait()
        wait_for(lambda: listener(Advanced(1, 2)))

    with pytest.raises(gf.InputError, match="b: bad"):
        side_by_side({"a": endless, "b": failing}, 2, Events())
