import numpy as np
import pandas as pd
import pytest

from genefactor.errors import InputError
from tests.traits.studies import traits_of

N = 24


@pytest.fixture
def samples():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "name": [f"s{i}" for i in range(N)],
            "row": np.arange(N),
            "patient_id": rng.choice(10_000, N, replace=False),
            "pair": np.repeat([f"p{i}" for i in range(N // 2)], 2),
            "person": np.arange(N) // 2,
            "tissue": "liver",
            "empty": np.nan,
            "batch": np.repeat(["x", "y", "z"], N // 3),
            "site": np.repeat(["north", "north", "south"], N // 3),
            "weight": rng.choice(np.arange(40, 120), N, replace=False),
            "dose": np.resize([0, 5, 10], N),
            "sick": np.resize([True, False], N),
            "a=b": np.resize(["u", "v=w"], N),
        }
    )


def variable_of(column, named=()):
    (trait,) = traits_of(pd.DataFrame({"t": column}), named).chosen
    return trait.variable, trait.reference


def test_unusable_columns_are_skipped_and_each_is_accounted_for(samples):
    traits = traits_of(samples, (), ("batch",), subject="none")
    assert traits.names == ("weight", "dose", "sick", "a=b")
    for name in samples:
        assert sum(repr(name) in decision for decision in traits.decisions) == 1
    assert any("confounded" in text and "'site'" in text for text in traits.decisions)


@pytest.mark.parametrize(
    ("named", "words"),
    [
        ("wieght", "names no column.*\n.*'weight'"),
        ("tissue", "same in every sample.*\n.*'weight'"),
        ("name", "an id"),
        ("sick*dose", "Write A:B"),
        ("sick:dose:weight", "two different columns"),
        ("batch", "a covariate"),
        ("sick=maybe", "no level 'maybe'.*\n.*'False', 'True'"),
    ],
)
def test_an_unusable_named_trait_is_refused_with_the_choices(samples, named, words):
    with pytest.raises(InputError, match=words):
        traits_of(samples, (named,), ("batch",), subject="none")


def test_a_numbered_batch_confounds_as_levels_and_names_ignore_case(samples):
    samples["batch"] = np.repeat([1, 3, 2], N // 3)
    traits = traits_of(samples, ("SITE", "Weight"), ("batch",), subject="none")
    assert traits.names == ("weight",) and "confounded" in traits.warnings[0]


def test_many_treatments_with_a_few_replicates_are_no_ids():
    samples = {name: np.repeat(list("abcdefghij"), 3) for name in ("treatment", "surname")}
    assert traits_of(samples).names == ("treatment",)


def test_a_trait_without_annotations_points_to_the_sample_sheet(samples):
    with pytest.raises(InputError, match="--samples"):
        traits_of(samples[[]], ("age",))


@pytest.mark.parametrize(
    ("named", "reference"),
    [("a=b", "u"), ("a=b=v=w", "v=w"), ("dose=5", "5"), ("sick=TRUE", "True"), ("pair", "p0")],
)
def test_a_reference_can_be_named(samples, named, reference):
    (trait,) = traits_of(samples, (named,), subject="none").chosen
    assert trait.variable.levels[trait.reference] == reference


@pytest.mark.parametrize(
    ("levels", "reference"),
    [
        (["case", "Control"], "Control"),
        (["KO", "wild-type"], "wild-type"),
        (["Primary Tumor", "Solid Tissue Normal"], "Solid Tissue Normal"),
        (["abnormal", "normal"], "normal"),
        (["drug", "None"], "None"),
        (["day10", "day2", "day30"], "day2"),
        ([1.0, 0.0], "0"),
    ],
)
def test_the_default_reference_is_the_baseline(levels, reference):
    variable, position = variable_of(levels * 6)
    assert variable.levels[position] == reference


def test_categories_keep_their_order_and_a_lone_sample_is_no_reference():
    column = pd.Categorical(["z"] + ["y", "x"] * 6, categories=["unused", "z", "y", "x"])
    variable, position = variable_of(column)
    assert (variable.levels, position) == (("z", "y", "x"), 1)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_is_cleaned_and_measurements_stored_as_text_are_numbers(dtype):
    variable, _ = variable_of(pd.Series(["a", "b ", " a", "b", "NA", "", None] * 2, dtype=dtype))
    assert variable.levels == ("a", "b") and variable.observed.sum() == 8
    variable, _ = variable_of(pd.Series(["1.5", "2", "NA", "7", "10"] * 2, dtype=dtype))
    np.testing.assert_array_equal(variable.values[:5], [1.5, 2, np.nan, 7, 10])
    variable, _ = variable_of(pd.Series(["0", "1", "2"] * 5, dtype=dtype))
    assert variable.levels == ("0", "1", "2")


@pytest.mark.parametrize(
    "column",
    [
        pd.array([1, 5, None, 7, 7, 9], dtype="Int64"),
        pd.array([True, False, None, True, False, True], dtype="boolean"),
        [0.5, 1.5, np.inf, 2.5, 3.5, 0.1],
        pd.to_datetime(
            ["2020-01-01", "2020-02-01", None, "2020-01-01", "2020-02-01", "2020-01-01"]
        ),
    ],
)
def test_every_kind_of_gap_is_missing(column):
    assert variable_of(column)[0].observed.tolist() == [True, True, False, True, True, True]


def test_covariates_confound_as_they_were_removed():
    # Too many numbers to pass for codes, but under this name each is removed as a level.
    samples = pd.DataFrame({"plate": np.arange(40) // 2, "arm": np.resize(list("aabb"), 40)})
    traits = traits_of(samples, (), ("plate",))
    assert traits.names == () and "confounded" in traits.decisions[-1]
