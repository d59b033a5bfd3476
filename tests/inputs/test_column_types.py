"""The one rule for a column's type, and the column of subjects."""

import anndata
import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.errors import InputError
from genefactor.inputs import read_sample_sheet, settled_types
from genefactor.inputs.samples.subjects import find_subject
from genefactor.inputs.samples.types import as_variable
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.store.expression import open_expression

AGES = [*range(30, 70)]


@pytest.fixture(params=["sheet", "obs"])
def typed(request, tmp_path):
    """A column's type, whether it comes in a file or as the input's own categories."""

    def of(name, values, **options):
        table, settings = pd.DataFrame({name: values}), PrepareSettings(**options)
        table.index = pd.Index([f"s{i}" for i in range(len(table))], name="id")
        if request.param == "sheet":
            table.to_csv(path := tmp_path / "sheet.tsv", sep="\t")
            table = read_sample_sheet(path, table.index, settings).table
        elif table[name].dtype == object:
            table = table.astype(str).astype("category")
        return as_variable(name, settled_types(table, settings, "input").table[name])

    return of


@pytest.mark.parametrize(
    "name",
    ["cell_type", "seurat_clusters", "RNA_snn_res.0.5", "Batch", "person", "SUBJID", "group"],
)
def test_codes_under_the_name_of_a_category_are_levels(typed, name):
    assert typed(name, np.arange(40) % 12).levels == tuple(map(str, range(12)))
    assert not typed(name, np.arange(40) % 12, numeric=name).as_nuisance().levels


@pytest.mark.parametrize(
    "name",
    ["cognitive_composite", "days_inpatient", "distance_to_site", "body_mass_index", "ID_score"],
)
def test_a_measurement_is_a_slope_whatever_its_name(typed, name):
    found = typed(name, np.random.default_rng(0).integers(1, 90, 80))
    assert not (found.as_nuisance().levels or found.is_id or found.is_stepped)


def test_a_few_repeated_numbers_are_steps_and_are_removed_as_levels(typed):
    dose = typed("treatment", [0, 10, 100, 1000] * 10)
    assert dose.is_stepped and not dose.levels and len(dose.as_nuisance().levels) == 4
    assert not typed("age", AGES[:14] * 6).as_nuisance().levels
    assert not typed("day", range(40)).is_id and typed("row", range(40)).is_id


@pytest.mark.parametrize(
    ("cell", "value"),
    [(">89", 89), ("90+", 90), ("≥ 90", 90), ("<18", 18), ("90 or older", 90), (89, 89), (99, 99)]
    + [(gap, np.nan) for gap in (-999, -9, -1, 999, 9999, 999.9, np.inf, "none", "refused")],
)
def test_bounds_codes_and_words_among_numbers(typed, cell, value):
    np.testing.assert_array_equal(typed("x", [*AGES, cell, cell]).values, [*AGES, value, value])


@pytest.mark.parametrize("values", [[-1, 0, 1, 3, 7], [-9, -7, -3, 2, 8], [0, 1, 10, 100, 1000]])
def test_true_extremes_stay(typed, values):
    np.testing.assert_array_equal(typed("x", values * 4).values, values * 4)


def test_declarations_overrule(typed):
    assert typed("x", [*AGES, -999], numeric="x").values.min() == -999
    assert len(typed("x", [1, 2, 3, 9] * 9, categorical="x").levels) == 4
    with pytest.raises(InputError, match="--numeric names 'x', which holds 'old'"):
        typed("x", ["31", "old"], numeric="x")


@pytest.mark.parametrize(
    "levels",
    [
        ["none", "5", "10"],
        ["None", "0.5", "1", "2", "4"],
        ["1", "2", "3", ">3"],
        ["AABB", "AaBb", "aabb"],
        ["FF", "Ff", "ff", "unknown"],
        ["B6/B6", "B6/b6", "b6/b6"],
        ["AB", "Ab", "aB", "ab"],
    ],
    ids=str,
)
def test_levels_that_are_meant_stay_apart(typed, levels):
    found = typed("x", levels * 10)
    assert sorted(found.levels) == sorted(levels) and found.observed.all()


def test_slips_of_case_are_one_level(typed):
    assert len(typed("x", ["Male", "male", "Female", "FEMALE"] * 9).levels) == 2
    assert typed("x", ["A", "B"] * 9 + ["a"]).counts.tolist() == [10, 9]


def subject_of(columns, groups, spread=1.5, **options):
    rng, codes = np.random.default_rng(0), pd.factorize(np.asarray(groups))[0]
    values = spread * rng.normal(size=(codes.max() + 1, 40))[codes] + rng.normal(
        size=(len(codes), 40)
    )
    variables = [as_variable(name, column) for name, column in pd.DataFrame(columns).items()]
    found = find_subject(variables, values.__getitem__, **options)
    return found and found.name


@pytest.mark.parametrize("name", ["patient", "case_id", "SUBJID", "litter", "study_id", "my cage"])
@pytest.mark.parametrize("label", [int, "P{}".format], ids=["numbers", "text"])
@pytest.mark.parametrize(("subjects", "repeats"), [(6, 8), (30, 2)])
def test_subjects_are_found_whatever_they_are_called(name, label, subjects, repeats):
    who = np.arange(subjects).repeat(repeats)
    columns = {"age": 30 + 2 * who, name: [label(i) for i in who], "disease": who % 2}
    assert subject_of(columns, who) == name


def test_pairs_and_the_donors_of_cells_are_found():
    pair, donor = np.arange(20).repeat(2), np.arange(6).repeat(200)
    assert subject_of({"pair": pair, "time": ["pre", "post"] * 20}, pair) == "pair"
    cells = {"origin": donor, "stim": np.arange(1200) % 2}
    assert subject_of(cells, donor, 0.15, single_cell=True) == "origin"
    assert subject_of(cells, donor, 2, single_cell=True) is None  # types of cell


def test_stages_dates_treatments_and_idle_groups_are_no_subjects():
    fine = np.arange(8).repeat(12)
    labels, late = [f"g{i}" for i in fine], fine < 4
    assert subject_of({"stage": labels, "late": late}, fine) is None
    assert subject_of({"tissue": labels, "late": late}, fine) is None
    assert subject_of({"box": labels, "late": late}, late) is None
    assert subject_of({"box": labels, "late": late, "drug": fine % 4}, fine) is None
    assert subject_of({"when": [f"2020-01-1{i}" for i in fine], "late": late}, fine) is None
    assert subject_of({"sample": fine // 2, "late": late}, fine // 2) is None
    assert subject_of({"patient": np.where(late, "yes", "no")}, fine) is None


def test_numbered_studies_of_very_different_sizes_are_no_subjects():
    study = np.arange(8).repeat([60, 4, 6, 10, 4, 30, 8, 6])
    assert subject_of({"origin": [f"GSE{i}" for i in study], "late": study % 2}, study) is None


def test_nested_subjects_are_the_coarser_and_crossed_ones_are_refused():
    who = np.arange(48) // 6
    assert subject_of({"sample": np.arange(48) // 2, "donor": who}, who) == "donor"
    with pytest.raises(InputError, match=r"'donor' and 'patient'"):
        subject_of({"patient": who, "donor": np.arange(48) % 6}, who)


@pytest.mark.filterwarnings("ignore::genefactor.errors.GenefactorWarning")
def test_declared_types_of_an_anndata_reach_the_store_covariates_and_traits(tmp_path):
    rng = np.random.default_rng(0)
    obs = pd.DataFrame(
        {
            "pool": np.arange(80) // 2,
            "plate": np.arange(80) // 20,
            "lesion_id": np.arange(80) // 2 * 3,
            "dose": np.repeat([0.5, 1.5, 2.5, -999], 20),
            "age": pd.Categorical(np.repeat(["50", "60", "70", "'--"], 20)),
        },
        index=[f"s{n}" for n in range(80)],
    )
    adata = anndata.AnnData(rng.normal(8, 1, (80, 30)), obs)
    declared = {"numeric": ["plate", "lesion_id", "age"], "categorical": "dose", "missing": -999}
    gf.prepare(adata, tmp_path, covariate="plate", aggregate="pool", exclude="S7", **declared)
    stored = open_expression(tmp_path / "expression.zarr")
    samples = stored.samples
    assert stored.normalization.design.covariates[0].levels is None
    assert not as_variable("plate", samples["plate"]).as_nuisance().levels
    assert not as_variable("lesion_id", samples["lesion_id"]).is_id
    assert as_variable("dose", samples["dose"]).levels == ("0.5", "1.5", "2.5")
    assert np.nanmean(as_variable("age", samples["age"]).values) == 60
    assert adata.obs["dose"].min() == -999
