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
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import gene_table, traits_for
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


def test_recognised_subjects_pair_every_table_and_keeps_the_gene_sets(paired, tmp_path):
    before, _ = paired
    assert before.info["settings"]["subject"] == "who" and "who" not in set(before.traits["trait"])
    out = shutil.copytree(before.path, tmp_path / "out")
    options = ["--trait", "time", "--quiet"]
    commands.main(["traits", str(out), *options], standalone_mode=False)
    after = gf.open(out)
    for name in ("modules.tsv", "eigengenes.tsv", "programs.tsv"):
        assert (out / name).read_bytes() == (before.path / name).read_bytes()
    for name in ("traits.tsv", "submodule_traits.tsv", "program_traits.tsv", "gene_traits.tsv.gz"):
        assert set(pd.read_csv(out / name, sep="\t")["design"]) == {"paired"}
    for kind, view in after.views.items():
        assert len(pd.read_csv(out / f"{kind}_levels.tsv", sep="\t")) == 2 * len(view.sets)

    candidates = pd.read_csv(out / "candidates.tsv", sep="\t")
    first = "trait gene module membership hub_rank effect p_value fdr"
    assert " ".join(candidates.columns[:8]) == first and len(candidates) == 120
    best, member = candidates.iloc[0], after.modules.set_index("gene").loc["g5"]
    assert best[["gene", "level", "hub_rank"]].tolist() == ["g5", "post", member["hub_rank"]]
    assert best["hub_rank"] > 20 and candidates["p_value"].is_monotonic_increasing

    for kind, stored in (("module", after.traits), ("gene", after.gene_traits)):
        asked = before.test_traits("time", kind=kind)
        pd.testing.assert_frame_equal(asked, stored, check_dtype=False, check_exact=True)
    gf.traits(out, reset="trait", listener=Events())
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
        spread = smf.ols("y ~ rin", data.obs.assign(y=data.to_df()[gene])).fit().resid.std()
        found = table.loc[gene, "effect"][["a", "c"]] * spread
        np.testing.assert_allclose(found, fit.params.filter(like="arm"), rtol=1e-3)
    assert snapshot(results.path) == files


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


@pytest.mark.parametrize("as_file", [True, False])
def test_a_later_sheet_is_tested_and_outlives_its_file(paired, tmp_path, as_file):
    before, _ = paired
    rng, out = np.random.default_rng(1), shutil.copytree(before.path, tmp_path / "out")
    sheet = pd.DataFrame(
        {"os_days": rng.integers(1, 900, PAIRS), "os_event": rng.integers(0, 2, PAIRS)},
        pd.Index([f"s{2 * i}" for i in range(PAIRS)], name="sample"),
    )
    sheet = pd.concat([sheet, sheet.rename(lambda name: f"s{int(name[1:]) + 1}")])
    sheet["bmi"] = [-999, *rng.normal(25, 3, 2 * PAIRS - 1)]
    sheet.to_csv(path := tmp_path / "clinical.csv")
    first = gf.traits(out, samples=path if as_file else sheet, listener=Events())
    assert first.samples["bmi"].isna().sum() == 1 and "time" in first.samples
    assert set(first.traits.query("test == 'cox'")["n"]) == {PAIRS}
    pd.testing.assert_frame_equal(gf.open(out).test_traits(), first.traits, check_dtype=False)
    path.unlink()
    gf.network(out, min_size=10, listener=Events())
    again = gf.traits(out, trait="os_days", listener=Events())
    assert again.gene_traits["hazard_ratio"].notna().sum() == 120
    assert "bmi" not in gf.traits(out, reset=["samples", "trait"], listener=Events()).samples


def test_competing_subjects_stop_a_run_before_the_fit(paired, tmp_path):
    data = paired[1].copy()
    data.obs["patient"], data.obs["donor"] = np.arange(60) // 6, np.arange(60) % 6
    with pytest.raises(gf.InputError, match="'donor' and 'patient'"):
        gf.run(data, tmp_path / "out", listener=Events())
    assert not (tmp_path / "out" / "posterior.zarr").exists()


def test_genes_need_a_named_trait(paired):
    with pytest.raises(gf.InputError, match="Give trait="):
        paired[0].test_traits(kind="gene")
