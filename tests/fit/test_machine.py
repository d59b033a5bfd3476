import pytest

from genefactor.machine import budget, process_wide


@pytest.mark.parametrize("variable", ["SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"])
def test_the_default_memory_is_half_the_jobs(monkeypatch, variable):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 2)
    monkeypatch.setenv(variable, "100")
    assert budget().memory == (50 if variable.endswith("NODE") else 100) * 2**20
    assert budget(memory="1GB").memory == 10**9


def test_overlapping_runs_undo_a_global_setting_only_at_the_end():
    history = []

    @process_wide
    def setting():
        history.append("made")
        yield
        history.append("undone")

    first, second = setting(), setting()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert history == ["made"]
    second.__exit__(None, None, None)
    assert history == ["made", "undone"]
