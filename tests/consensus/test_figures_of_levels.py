"""The figures of `run --by`, and of a consensus."""

import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import genefactor as gf
from genefactor.pipeline import figures as files


def test_each_level_gets_figures_and_the_consensus_says_why_not(shared, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "rendered", lambda drawing, format: (b"figure", set()))
    out = shutil.copytree(shared.path.parent, tmp_path / "out")
    folders = {path.parent for path in gf.figures(out)}
    assert folders == {out / "runs" / run.path.name / "figures" for run in shared.runs.values()}
    with pytest.raises(gf.InputError, match="folder of one run"):
        gf.figures(out, module=1)
    with pytest.raises(gf.InputError, match="module_strength"):
        gf.figures(out / "consensus")


def test_module_strength_is_the_mean_correlation_in_each_run(shared):
    ax = gf.plot.module_strength(shared, modules=[2], ax=Figure().subplots())
    genes = shared.modules.query("module == 2")["gene"]
    pairs = np.triu_indices(len(genes), 1)
    expected = [
        run.expression(genes).corr().to_numpy()[pairs].mean() for run in shared.runs.values()
    ]
    assert [label.get_text() for label in ax.get_xticklabels()] == list(shared.runs)
    np.testing.assert_allclose(ax.images[0].get_array(), [expected], atol=0.03)
