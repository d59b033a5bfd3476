"""`run --by`: its levels, their genes and folders, and resuming."""

import shutil
import threading
from functools import partial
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
from genefactor.pipeline.levels import side_by_side
from genefactor.progress import Advanced, Started, Warned
from genefactor.results.runs import level_of
from tests.support import PATIENCE, Events, interrupt, snapshot, tables, wait_for


def levels_of(out):
    return pd.read_csv(out / "runs.tsv", sep="\t", keep_default_na=False).set_index("level")


def by_kind(values, levels, out, **options):
    data, events = ad.AnnData(values, pd.DataFrame({"kind": levels}).rename(index=str)), Events()
    data.var_names = [f"g{number}" for number in range(data.n_vars)]
    options = {"factors": 3, "iterations": 10, "threads": 1} | options
    return gf.run(data, out, by="Kind", listener=events, **options)


def test_each_level_has_a_run_of_its_own_samples_and_a_small_one_is_listed(shared):
    out = shared.path.parent
    table = levels_of(out)
    assert table["samples"].to_dict() == {"../<b>=x": 50, "Lab": 160, "lab!": 90, "tiny": 6}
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
    assert not [stage for stage in events.redone if "prepare" in stage]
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
    assert shared.warnings[1].startswith("lab!: the options for traits do not suit this level")


def test_a_trait_that_no_level_has_costs_no_fit(by_study, tmp_path):
    with pytest.raises(gf.InputError, match="gender"):
        by_study(tmp_path, trait="gender", keep={"study": ["Lab", "lab!"]})
    assert not list(tmp_path.rglob("posterior.zarr"))


def test_each_level_chooses_its_genes_and_a_small_one_has_no_vote(tmp_path):
    rng, levels = np.random.default_rng(0), ["a", " a "] * 15 + ["b"] * 30 + ["c"] * 10 + [None]
    values = rng.normal(size=(71, 60))
    values[:, :25] += 3 * rng.normal(size=(71, 1))
    values[:30, 25:30] *= 3
    values[30:60, 30:35] *= 3
    values[60:, :5] = 0
    with pytest.raises(gf.InputError, match="in common, too few"):
        by_kind(values[:, 25:], levels, tmp_path / "few", top_genes=5, normalize="none")
    assert not list(tmp_path.rglob("posterior.zarr"))
    found = by_kind(values, levels, tmp_path / "out", top_genes=30, normalize="none")
    genes = {name: {int(g[1:]) for g in run.modules["gene"]} for name, run in found.runs.items()}
    assert (genes["a"], genes["b"]) == (set(range(30)), {*range(25), *range(30, 35)})
    assert len(found.modules) == 25 and found.summary["size"].tolist() == [25]
    assert [run["votes"] for run in found.info["runs"]] == [True, True, False]
    assert found.module_strength["genes"].tolist() == [25, 25, 20]
    assert "Left out 1 sample" in found.warnings[0]
    assert level_of(found.runs["c"]) == ("kind", "c")
    assert "--genes" not in (found.runs["c"].path / "report.html").read_text("utf-8")
    for options in ({"min_size": 26}, {}):  # the consensus keeps its options too
        assert by_kind(values, levels, tmp_path / "out", **options).summary.empty


def test_a_finished_level_stays_locked_until_the_end(shared, by_study, tmp_path):
    out, tried = shutil.copytree(shared.path.parent, tmp_path / "out"), []

    def listener(event):
        if event == Started("consensus"):
            with pytest.raises(gf.InputError, match="Another genefactor command"):
                gf.report(out / "runs" / shared.runs["lab!"].path.name)
            tried.append(event)

    gf.run(shared.path.parents[1] / "studies.h5ad", out, by="study", threads=1, listener=listener)
    assert tried


def test_many_levels_give_each_kind_of_warning_once():
    def job(number, listener):
        listener(Warned(f"Only {number} samples remain, such as 'name{'x' * number}'."))
        listener(Warned(f"Module{'s' * (number > 1)} {number} may follow the depth."))

    heard = []
    side_by_side({f"level{n}": partial(job, n) for n in range(30)}, 2, heard.append)
    assert len(heard) == 2 and all("'level1'" in event.text for event in heard)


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
