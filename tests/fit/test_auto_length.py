"""`--iterations auto`, and changing the length of a stored fit."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import genefactor as gf
from genefactor.posterior import convergence
from genefactor.stages.fit.options import AUTO_LENGTHS, ChainLength, FitSettings
from genefactor.stages.fit.stage import goal_for
from genefactor.store.fit import (
    Goal,
    Ledger,
    Summary,
    Window,
    commit_ledger,
    finished_goal,
    read_ledger,
    write_summary,
)
from tests.support import Events, draws_digest, interrupt, tables, windows


def length_of(out):
    return finished_goal(out / "posterior.zarr").length


def stop_after(done, command, *arguments, **options):
    with pytest.raises(KeyboardInterrupt):
        command(*arguments, listener=Events(interrupt, after=done), **options)


def test_auto_stops_once_settled_is_reused_and_can_be_lengthened(refit, tmp_path):
    events = refit(tmp_path, iterations="auto")
    assert "Stopped after 150 iterations, when the correlations had settled" in events.text
    assert refit(tmp_path, iterations="auto").redone == []
    assert refit(tmp_path, iterations=150).redone == []
    assert "Resuming after 150 iterations" in refit(tmp_path, iterations=200).text
    assert length_of(tmp_path) == ChainLength(200, 100, 2)  # odd draws were not kept
    assert refit(tmp_path, iterations="auto").redone == []


def test_auto_goes_on_to_its_ceiling_alike_after_a_stop(refit, tiny_input, tmp_path, monkeypatch):
    monkeypatch.setattr(convergence, "_MOST_ERROR", 0.01)
    events = refit(tmp_path / "whole", iterations="auto", groups=1)
    assert "going on to 300" in events.text and "the ceiling of --iterations auto" in events.text
    assert "mixed poorly" in events.text
    assert length_of(tmp_path / "whole") == AUTO_LENGTHS[-1]
    stop_after(300, gf.fit, tiny_input / "data.h5ad", out=tmp_path / "stopped", groups=1)
    assert read_ledger(tmp_path / "stopped/posterior.zarr").finished is None
    assert "Resuming" in refit(tmp_path / "stopped", iterations="auto", groups=1, threads=1).text
    assert draws_digest(tmp_path / "stopped") == draws_digest(tmp_path / "whole")


def test_a_stopped_lengthening_leaves_the_finished_fit_usable(
    finished, repeat, tiny_run, monkeypatch
):
    monkeypatch.setattr("genefactor.stages.fit.chain._WORK_PER_WINDOW", 1)  # windows of 20
    direct = shutil.copytree(finished, finished.with_name("direct"))
    stop_after(170, gf.fit, out=finished, iterations=200_000)
    assert len(windows(finished)) > len(windows(tiny_run)) + 2
    gf.report(finished, listener=Events())
    assert tables(finished) == tables(tiny_run)
    assert gf.open(finished).info["settings"]["iterations"] == 80
    assert draws_digest(finished) == draws_digest(tiny_run)
    assert repeat(finished).redone == ["report"]
    for out in (finished, direct):  # below where the stopped command had come
        assert "Resuming after 80 iterations" in repeat(out, iterations=120).text
    assert draws_digest(finished) == draws_digest(direct)


@pytest.mark.parametrize("option", ["burn_in", "thin"])
def test_burn_in_or_thinning_alone_imply_a_thousand_iterations(option):
    assert FitSettings(**{option: 10}) == FitSettings(**{option: 10}, iterations=1000)


@pytest.mark.parametrize("is_finished", [True, False])
def test_auto_keeps_a_fit_of_a_thousand_iterations(tmp_path, is_finished):
    goal = Goal(FitSettings(iterations=1000), ChainLength(1000, 500, 4))
    chains = [[Window("last", 1000 if is_finished else 650, [0, 1])]]
    ledger = Ledger(goal, "", (100, 200, 300, 400), chains, goal if is_finished else None)
    assert goal_for(tmp_path, ledger, FitSettings()).length == goal.length


@pytest.mark.parametrize(("error", "iterations"), [(0.2, 200), (0.5, 300)])
def test_auto_lengthens_a_finished_fit_that_has_not_settled(tmp_path, error, iterations):
    goal = Goal(FitSettings(iterations=200), ChainLength(200, 100, 1))
    ledger = Ledger(goal, "", (50, 100), [[Window("last", 200, [0, 1])]], goal)
    commit_ledger(tmp_path, ledger)
    write_summary(tmp_path, Summary(200, *np.ones((3, 1)), {"monte_carlo_error": error}, []))
    assert goal_for(tmp_path, ledger, FitSettings()).length.iterations == iterations


@given(st.sampled_from(AUTO_LENGTHS), st.integers(1, 3000), st.integers(1, 4))
def test_any_greater_number_lengthens_an_auto_fit(stored, more, chains):
    goal = Goal(FitSettings(chains=chains), stored)
    ledger = Ledger(goal, "", (25, 50), [[Window("last", stored.iterations, [0, 1])]], goal)
    wanted = FitSettings(iterations=stored.iterations + more, chains=chains)
    length = goal_for(None, ledger, wanted).length
    assert length.iterations == wanted.iterations and len(length.kept) >= 30
    assert set(length.kept_in(0, stored.iterations)) <= set(stored.kept)
