"""The warnings about subjects and about columns that explain a hit, and their remedies."""

import numpy as np
import pandas as pd
import pytest

from genefactor.stages.traits.stage import trait_table
from tests.traits.studies import advised, as_sets, traits_of, warnings_for


def scores_of(groups, spread=1.0, modules=8, seed=0):
    """Scores that differ between the groups by `spread`."""
    rng, codes = np.random.default_rng(seed), pd.factorize(np.asarray(groups))[0]
    shared = spread * rng.normal(size=(codes.max() + 1, modules))[codes]
    return shared + rng.normal(size=shared.shape)


def about_subjects(*arguments, **options):
    return [text for text in warnings_for(*arguments, **options) if "--subject" in text]


@pytest.mark.parametrize("name", ["patient", "case_id", "SUBJID", "litter", "study_id", "my cage"])
@pytest.mark.parametrize("label", [int, "P{}".format], ids=["numbers", "text"])
@pytest.mark.parametrize(("subjects", "repeats"), [(6, 8), (30, 2)])
def test_subjects_are_found_whatever_they_are_called(name, label, subjects, repeats):
    subject = np.arange(subjects).repeat(repeats)
    columns = {name: [label(i) for i in subject], "disease": np.where(subject % 2, "yes", "no")}
    columns, scores = {"age": 30 + 2 * subject, **columns}, scores_of(subject, spread=1.5)
    (warning,) = about_subjects(scores, columns)
    assert "'disease' are too small" in warning
    assert advised(warning, "subject") == (name,)
    assert warnings_for(scores, columns, subject=name) == []


@pytest.mark.parametrize("name", ["person", "pair", "tumour"])
def test_pairs_are_found_and_a_slope_on_their_numbers_is_no_remedy(name):
    pair = np.arange(1, 21).repeat(2)
    columns, scores = {name: pair, "time": ["pre", "post"] * 20}, scores_of(pair, spread=3)
    for covariates in ((), (name,)):
        (warning,) = warnings_for(scores, columns, covariates=covariates)
        assert "'time' are not paired" in warning and advised(warning, "subject") == (name,)
    assert warnings_for(scores, columns, subject=name) == []


def test_subjects_that_were_removed_as_levels_are_paired_already():
    pair = np.arange(20).repeat(2)
    columns = {"patient": pair.astype(str).astype(object) + "p", "time": ["pre", "post"] * 20}
    assert warnings_for(scores_of(pair), columns, covariates=("patient",)) == []


@pytest.mark.parametrize("name", ["donor", "origin", "batch"])
@pytest.mark.parametrize("trait", ["disease", "stim"])
def test_donors_of_cells_are_found_though_they_explain_little(name, trait):
    donor = np.arange(6).repeat(200)
    values = donor % 2 if trait == "disease" else np.random.default_rng(0).integers(0, 2, 1200)
    columns, scores = {name: donor, trait: values}, scores_of(donor, spread=0.3)
    (warning,) = warnings_for(scores, columns, single_cell=True)
    assert advised(warning, "subject") == (name,) and repr(trait) in warning
    assert warnings_for(scores, columns, single_cell=True, subject=name) == []


def test_cells_without_a_donor_column_get_a_caution():
    donor = np.arange(6).repeat(50)
    columns, scores = {"disease": donor % 2}, scores_of(donor, spread=0.3)
    (warning,) = warnings_for(scores, columns, single_cell=True)
    assert "give the donors' column to --subject" in warning
    assert warnings_for(scores, {**columns, "who": donor}, single_cell=True, subject="who") == []


@pytest.mark.parametrize(
    "dates",
    [
        lambda days: days,
        lambda days: days.strftime("%Y-%m-%d"),
        lambda days: days.strftime("%d/%m/%y"),
        lambda days: days.strftime("%d-%b-%Y"),
        lambda days: days.strftime("%Y%m%d").astype(int),
    ],
)
def test_a_date_is_no_subject(dates):
    day = np.arange(20).repeat(3)
    columns = {"when": dates(pd.Timestamp("2020-01-01") + pd.to_timedelta(day * 9, "D"))}
    assert about_subjects(scores_of(day, spread=2), {**columns, "late": day > 9}) == []


def test_stages_tissues_clusters_and_idle_groups_are_no_subjects():
    fine = np.arange(8).repeat(12)
    labels, coarse, arm = [f"g{i}" for i in fine], fine < 4, np.resize(["a", "b"], 96)
    assert about_subjects(scores_of(fine, 0.5), {"stage": labels, "late": coarse}) == []
    assert about_subjects(scores_of(fine, 3), {"tissue": labels, "arm": arm}) == []
    assert about_subjects(scores_of(coarse, 3), {"group": labels, "late": coarse}) == []
    random_arm = np.random.default_rng(0).permutation(arm)
    assert about_subjects(scores_of(fine, 3), {"group": labels, "arm": random_arm}) == []
    cells = {"leiden": labels, "cell_type": coarse, "n_genes": np.arange(96) // 2}
    assert about_subjects(scores_of(fine, 3), cells, single_cell=True) == []


def test_types_of_cell_under_any_name_are_no_donors():
    kind = np.arange(8).repeat(50)
    columns = {"bulk_labels": kind, "stim": np.random.default_rng(0).integers(0, 2, 400)}
    (warning,) = about_subjects(scores_of(kind, 2), columns, single_cell=True)
    assert "bulk_labels" not in warning


def test_a_column_that_most_samples_lack_is_no_remedy():
    group = np.arange(40).repeat(3)
    columns = {"supplement": np.where(group < 10, group, np.nan), "medium": group % 2}
    assert about_subjects(scores_of(group, spread=3), columns) == []


def lineages():
    """No T sample has the fusion. Module 1 follows lineage, and module 2 the fusion."""
    is_t = np.arange(120) < 40
    fusion = ~is_t & (np.arange(120) % 2 == 0)
    scores = np.random.default_rng(0).normal(size=(120, 6))
    scores[:, :2] += 4 * np.column_stack([is_t, fusion])
    columns = {
        "fusion": np.where(fusion, "yes", "no"),
        "lineage": np.where(is_t, "T", "B"),
        "stage": [f"{'BT'[int(t)]}{i % 3}" for i, t in enumerate(is_t)],
    }
    return scores - scores.mean(axis=0), columns


@pytest.mark.parametrize("named", [("fusion",), ()])
def test_the_column_behind_a_hit_is_named_and_both_remedies_work(named):
    scores, columns = lineages()
    (warning,) = warnings_for(scores, columns, named=named)
    assert "'lineage' explains that of module 1 with 'fusion'" in warning
    for option in ("adjust", "where"):
        remedy = {option: tuple(v for v in advised(warning, option) if "lineage" in v)}
        assert warnings_for(scores, columns, named=("fusion",), **remedy) == []
        table = trait_table(
            as_sets(scores), traits_of(pd.DataFrame(columns), ("fusion",), **remedy)
        )
        assert set(table.query("fdr <= 0.05")["module"]) == {2}


def test_a_near_copy_of_the_trait_does_not_explain_it():
    scores, columns = lineages()
    copy = np.where(np.arange(120) % 40 == 0, "other", columns["fusion"])
    table = trait_table(as_sets(scores), traits_of(pd.DataFrame({**columns, "copy": copy})))
    assert set(table.query("module == 2 and trait == 'fusion'")["explained_by"]) == {""}
