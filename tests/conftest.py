import gc
import os
import shutil
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Each parallel worker keeps to one core: a small run is mostly threads waking each other."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) == config.workerinput["workercount"]:
            os.sched_setaffinity(0, {cores[int(config.workerinput["workerid"][2:]) % len(cores)]})


def pytest_make_parametrize_id(val, argname):
    """Parallel workers must agree on every test's name, and a packed file holds its own date."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that no core idles while it ends."""
    items.sort(key=lambda item: item.name != "test_the_tutorial_runs")
    gc.freeze()  # the imports never die, and searching them takes a twentieth of the time


@pytest.fixture(scope="module")
def without_files(tiny_run):
    """For modules that look only at `Results`: writing the files is a third of a small run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("genefactor.pipeline.runner.export_files", lambda results: {})
        patch.setattr("genefactor.pipeline.runner.write_report", lambda _, to: to.touch())
        yield


@pytest.fixture(scope="session")
def shared_data():
    """Real data kept beside the checkout. Tests that need it skip where it is absent."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is not here")
    return folder


@pytest.fixture(scope="session")
def tiny_input(tmp_path_factory):
    """A folder with data.h5ad (three planted modules and a trait) and sets.gmt to match."""
    import genefactor as gf

    folder = tmp_path_factory.mktemp("tiny")
    data = gf.simulate(samples=60, genes=75, factors=3, seed=1)
    data.obs["status"] = ["case", "control"] * 30
    data.write_h5ad(folder / "data.h5ad")
    sets = data.var_names.groupby(data.var["module"])
    lines = ["\t".join([f"planted_{module}", "", *genes]) for module, genes in sets.items()]
    (folder / "sets.gmt").write_text("\n".join(lines) + "\n")
    return folder


@pytest.fixture(scope="session")
def tiny_run(tiny_input):
    """The folder of an undisturbed run in this process. Tests only read it."""
    import genefactor as gf
    from tests.support import RUN, Events

    out, sets = tiny_input / "out", tiny_input / "sets.gmt"
    results = gf.run(tiny_input / "data.h5ad", out, gene_sets=sets, listener=Events(), **RUN)
    assert len(results.edges) and len(results.enrichment)
    return out


@pytest.fixture
def repeat(tiny_input):
    """Runs the command that made `tiny_run`, with any changes, and returns its events."""
    import genefactor as gf
    from tests.support import RUN, Events

    def run(out, source=tiny_input / "data.h5ad", midway=None, **changes):
        events = Events(midway)
        options = {**RUN, "gene_sets": tiny_input / "sets.gmt", **changes}
        gf.run(source, out, listener=events, **options)
        return events

    return run


@pytest.fixture
def refit(tiny_input):
    """The same for the first two stages only, which is quicker."""
    import genefactor as gf
    from tests.support import FIT, Events

    def fit(out, source=tiny_input / "data.h5ad", midway=None, **changes):
        events = Events(midway)
        gf.fit(source, out=out, listener=events, **{**FIT, **changes})
        return events

    return fit


@pytest.fixture
def finished(tiny_run, tmp_path):
    """A copy of `tiny_run` to change. Every test that uses it shows that a run can be moved."""
    return shutil.copytree(tiny_run, tmp_path / "moved")


@pytest.fixture(scope="session", autouse=True)
def offline(tmp_path_factory):
    """Downloads go to a port of our own that refuses them, unless a test starts a server."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        for variable in ("GENEFACTOR_GO_URL", "GENEFACTOR_NCBI_URL"):
            patch.setenv(variable, f"http://127.0.0.1:{closed.getsockname()[1]}")
        patch.setenv("GENEFACTOR_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("no_proxy", "127.0.0.1")
        yield
