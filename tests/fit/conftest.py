import pytest


@pytest.fixture
def every_worker_pays(monkeypatch):
    """Makes a tiny fit seem so slow that its chain takes all the workers."""
    monkeypatch.setattr("genefactor.stages.fit.driver._FLOPS", 1e3)
