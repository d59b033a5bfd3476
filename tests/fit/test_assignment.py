"""A chain takes only as many workers as pay."""

from contextlib import ExitStack

from hypothesis import given
from hypothesis import strategies as st

from genefactor.cluster.connection import Connection, SharedCluster, WorkerSlot
from genefactor.machine import Budget
from genefactor.stages.fit.chain import make_plan
from genefactor.stages.fit.driver import assign_workers, by_preference, iteration_seconds
from genefactor.stages.fit.options import FitSettings


def workers(count, threads=1, memory=2**33):
    return [WorkerSlot(f"w{number}", threads, memory) for number in range(count)]


def plan(genes, samples=500, chains=1):
    return make_plan(FitSettings(chains=chains), samples, genes, -(-genes // 1000))


def sizes(*arguments):
    return [len(team) for team in assign_workers(*arguments)]


def test_larger_fits_take_more_workers_but_never_all_of_a_large_cluster():
    assert sizes(plan(2000, samples=60), workers(64)) == [1]
    (medium,), (large,) = sizes(plan(10_000), workers(64)), sizes(plan(100_000), workers(64))
    assert 3 <= medium <= 6 and 10 <= large <= 20


def test_spare_workers_and_threads_serve_other_chains():
    teams = assign_workers(plan(10_000, chains=4), workers(8))
    assert len({slot for team in teams for slot in team}) == 8 and len(teams) == 4
    assert sizes(plan(2000, chains=2), workers(1, threads=4)) == [1, 1]
    assert sizes(plan(16_000, chains=2), workers(1, threads=2)) == [1]
    crowded = assign_workers(plan(1000, chains=4), workers(2, threads=2))
    assert sorted((s.address, s.threads) for (s,) in crowded) == [("w0", 1)] * 2 + [("w1", 1)] * 2


@given(st.lists(st.integers(1, 8), min_size=1, max_size=6), st.integers(1, 12))
def test_runs_side_by_side_leave_no_worker_idle_and_overfill_none(threads, runs):
    slots = [WorkerSlot(f"w{number}", count, 2**30) for number, count in enumerate(threads)]
    shared = SharedCluster(Connection(None, lambda: slots), Budget(2, 2**33), None, runs)
    with ExitStack() as stack:
        parts = [stack.enter_context(shared.part()).client for _ in range(shared.at_once)]
        taken = [slot for part in parts for slot in stack.enter_context(part.connected()).slots()]
    for worker in slots:
        shares = [slot for slot in taken if slot.address == worker.address]
        assert 0 < sum(slot.threads for slot in shares) <= worker.threads
        assert sum(slot.memory for slot in shares) <= worker.memory


def test_data_that_fit_only_across_workers_are_spread_over_them():
    assert sizes(plan(8000), workers(4, threads=8)) == [1]
    assert sizes(plan(8000), workers(4, threads=8, memory=10**7)) == [4]


def test_a_chain_goes_where_others_are_not_and_stays_there():
    tasks = {"w0": ["genefactor-theirs-0"], "w1": ["genefactor-ours-0"], "w2": ["theirs", "too"]}
    assert [slot.address for slot in by_preference(workers(3), tasks, "ours")] == ["w1", "w0", "w2"]


@given(st.integers(100, 200_000), st.integers(1, 40), st.integers(1, 16))
def test_one_more_worker_never_slows_a_chain(genes, count, threads):
    fit = plan(genes)
    fewer, more = (assign_workers(fit, workers(n, threads))[0] for n in (count, count + 1))
    assert iteration_seconds(fit, more) <= iteration_seconds(fit, fewer)
