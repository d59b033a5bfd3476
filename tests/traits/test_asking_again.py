"""New questions of a finished run: the files, `test_traits`, and the genes."""

import shutil

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import genefactor as gf
from genefactor.cli.commands import genefactor as commands
from genefactor.stages.traits.genes import gene_table
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import traits_for
from genefactor.store.expression import open_expression
from tests.support import Events, snapshot

PAIRS = 30


@pytest.fixture(scope="module")
def paired(tmp_path_factory):
    """Three modules. The first rises after treatment, and one weak member of it far more."""
    rng, person = np.random.default_rng(0), np.arange(PAIRS).repeat(2)
    is_after = np.arange(2 * PAIRS) % 2
    factors = rng.normal(size=(PAIRS, 3))[person] + 0.3 * rng.normal(size=(2 * PAIRS, 3))
    factors[:, 0] += 0.4 * is_after
    values = 8 + 0.5 * rng.normal(size=(2 * PAIRS, 120))
    values[:, :90] += factors.repeat(30, axis=1)
    values[:, 5] += 1.5 * is_after
    obs = {
        "who": person + 1,
        "time": np.where(is_after, "post", "pre"),
        "sex": np.where(person % 2, "F", "M"),
        "arm": np.array(list("abc"))[person % 3],
        "rin": rng.normal(size=2 * PAIRS),
    }
    data = ad.AnnData(values, pd.DataFrame(obs, [f"s{i}" for i in range(2 * PAIRS)]))
    data.var_names = [f"g{j}" for j in range(120)]
    out = tmp_path_factory.mktemp("paired") / "out"
    return gf.run(data, out, iterations=40, groups=3, covariate="rin", listener=Events()), data


def test_following_the_warning_pairs_every_table_and_keeps_the_gene_sets(paired, tmp_path):
    before, _ = paired
    assert any("--subject who " in warning for warning in before.warnings)
    out = shutil.copytree(before.path, tmp_path / "out")
    options = ["--trait", "time", "--subject", "who", "--quiet"]
    commands.main(["traits", str(out), *options], standalone_mode=False)
    after = gf.open(out)
    assert not any("--subject" in warning for warning in after.warnings)
    for name in ("modules.tsv", "eigengenes.tsv", "programs.tsv"):
        assert (out / name).read_bytes() == (before.path / name).read_bytes()
    for name in ("traits.tsv", "submodule_traits.tsv", "program_traits.tsv", "gene_traits.tsv.gz"):
        assert set(pd.read_csv(out / name, sep="\t")["design"]) == {"paired"}
    assert len(pd.read_csv(out / "module_levels.tsv", sep="\t")) == 2 * len(after.summary)

    candidates = pd.read_csv(out / "candidates.tsv", sep="\t")
    first = "trait gene module membership hub_rank effect p_value fdr"
    assert " ".join(candidates.columns[:8]) == first and len(candidates) == 120
    best, member = candidates.iloc[0], after.modules.set_index("gene").loc["g5"]
    assert best[["gene", "level", "hub_rank"]].tolist() == ["g5", "post", member["hub_rank"]]
    assert best["hub_rank"] > 20 and candidates["p_value"].is_monotonic_increasing

    for kind, stored in (("module", after.traits), ("gene", after.gene_traits)):
        asked = before.test_traits("time", subject="who", kind=kind)
        pd.testing.assert_frame_equal(asked, stored, check_dtype=False, check_exact=True)
    gf.traits(out, listener=Events())
    assert not (out / "candidates.tsv").exists()


def test_gene_tests_equal_statsmodels_on_the_values_as_given(paired):
    results, data = paired
    files = snapshot(results.path)
    question = {"adjust": "sex", "where": {"time": "pre"}, "kind": "gene"}
    table = results.test_traits("arm=b", **question).set_index(["gene", "level"])
    assert table.index.unique("gene").tolist() == data.var_names.tolist()
    for gene in ("g0", "g64", "g119"):
        rows = data.obs.assign(y=data.to_df()[gene]).query("time == 'pre'")
        fit = smf.ols("y ~ rin + sex + C(arm, Treatment('b'))", rows).fit()
        found = table.loc[gene, "p_value"][["a", "c"]]
        np.testing.assert_allclose(found, fit.pvalues.filter(like="arm"), rtol=1e-4)
    assert snapshot(results.path) == files


def test_a_question_that_forgets_the_subjects_or_the_trait_is_told_so(paired):
    results, _ = paired
    with pytest.warns(gf.GenefactorWarning, match="--subject who"):
        assert "Trait 'sex'" in results.test_traits("sex").attrs["decisions"][0]
    with pytest.raises(gf.InputError, match="Give trait="):
        results.test_traits(kind="gene")


def test_genes_stream_over_several_chunks_of_samples(tmp_path):
    rng, donor = np.random.default_rng(0), np.arange(9000) % 9
    values = pd.DataFrame(8 + rng.normal(size=(9000, 24)) + rng.normal(size=(9, 24))[donor] / 4)
    values = values.rename(index="s{}".format, columns="g{}".format)
    obs = pd.DataFrame({"donor": donor, "sick": donor < 4}, values.index)
    gf.prepare(ad.AnnData(values, obs), tmp_path / "out", groups=2, listener=Events())
    expression = open_expression(tmp_path / "out" / "expression.zarr")
    assert expression.row_chunk < 9000
    traits = traits_for(expression, TraitSettings(trait=("sick",), subject="donor"))
    table, means = gene_table(expression, traits), values.groupby(donor).mean()
    expected = stats.ttest_ind(means[:4], means[4:]).pvalue
    np.testing.assert_allclose(table.query("level == ''")["p_value"], expected, rtol=1e-4)
    assert table.equals(gene_table(expression, traits, threads=2))
