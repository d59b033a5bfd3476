"""New samples from another platform, and the command."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import genefactor as gf
from genefactor.cli.commands import genefactor as cli
from tests.results.runs import cohort
from tests.support import snapshot


@pytest.mark.parametrize(
    ("shift", "spread", "stretch"), [(-6, 0, 1), (-2, 1, 1), (0, 5, 0.5), (0, 0, 5)]
)
def test_samples_far_off_are_standardised_among_themselves(results, shift, spread, stretch):
    table, rng = cohort().to_df(), np.random.default_rng(0)
    offsets = table.mean() + rng.normal(shift, spread, table.shape[1]) * table.std()
    other = ((table - table.mean()) * stretch + offsets).mask(rng.random(table.shape) < 0.005)
    with pytest.warns(gf.GenefactorWarning, match="standardised among"):
        scores = results.project(other, genes_in="columns")
    assert scores.attrs["standardized"]
    np.testing.assert_allclose(scores, results.eigengenes, atol=0.2)
    with pytest.raises(gf.InputError, match="too few"):
        results.project(other[:5], genes_in="columns")


def test_fitted_samples_with_extreme_scores_keep_them(results):
    highest = results.eigengenes["module_001"].nlargest(12)
    for some in (highest[:1], highest):
        scores = results.project(cohort()[some.index].copy())
        np.testing.assert_allclose(scores["module_001"], some, atol=1e-4)


def test_a_handful_of_genes_give_no_score(results):
    genes = results.modules
    kept = genes["gene"][(genes["module"] != 1) | (genes["hub_rank"] <= 6)]
    with pytest.warns(gf.GenefactorWarning, match="No score"):
        scores = results.project(cohort()[:, kept.tolist()].copy())
    assert scores.isna().all().tolist() == [True, False, False]


def test_the_command_writes_its_table_and_nothing_else(tiny_run, tiny_input, tmp_path):
    def project(*words):
        return CliRunner().invoke(cli, ["project", str(tiny_run), *map(str, words)])

    source, scores, notes = tiny_input / "data.h5ad", tmp_path / "scores.tsv", tmp_path / "notes"
    notes.write_text("mine")
    before, results = snapshot(tiny_input), gf.open(tiny_run)
    for kind, expected in (("program", results.program_scores), ("module", results.eigengenes)):
        assert project(source, "-o", scores, "--kind", kind).exit_code == 0
        table = pd.read_csv(scores, sep="\t", index_col="sample")
        assert table.columns.tolist() == expected.columns.tolist()
        np.testing.assert_allclose(table, expected, atol=1e-3)
    for words in ((source, "--overwrite"), (tiny_run / "modules.tsv", "--overwrite"), (notes,)):
        assert isinstance(project(source, "-o", *words).exception, gf.InputError)
    assert (snapshot(tiny_input), notes.read_text()) == (before, "mine")
