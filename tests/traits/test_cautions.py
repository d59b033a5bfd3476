"""Sets that follow the depth or a batch, and hits that another column explains."""

import numpy as np
import pandas as pd
import pytest

from genefactor.stages.traits import cautions
from genefactor.stages.traits.stage import trait_table
from tests.traits.studies import as_sets, traits_of

N = 120


def noise(seed=0, columns=4):
    return np.random.default_rng(seed).normal(size=(N, columns))


def judged(scores, columns, log_depth=0.0):
    sets = as_sets(scores)
    quality = pd.DataFrame({"depth": 1e6 * np.exp(log_depth), "detected": np.full(N, 400)})
    found = cautions.drivers(sets, traits_of(pd.DataFrame(columns, range(N))), quality)
    return cautions.named(sets, found), cautions.driver_warnings(sets, found)


def test_sets_that_follow_the_depth_or_a_numbered_batch_are_marked():
    depth, batch = noise(1)[:, 0], np.arange(N) % 3
    scores = noise() + np.c_[2 * depth, 4 * (batch == 1), 2 * depth + 4 * (batch == 1), 0 * depth]
    marks, warnings = judged(scores, {"seq_plate": batch}, depth / 2)
    assert marks == ["depth", "batch", "depth; batch", ""]
    assert "--covariate depth" in " ".join(warnings) and "--covariate seq_plate" in " ".join(
        warnings
    )
    assert judged(noise(), {"seq_plate": batch}, depth / 2) == ([""] * 4, [])


def test_biology_is_not_blamed_on_the_depth_that_it_causes():
    kind, scores = np.arange(N) % 2, noise()
    scores[:, 0] += 6 * kind
    assert judged(scores, {}, 0.02 * scores[:, 0]) == ([""] * 4, [])
    depth = kind + 0.6 * noise(1)[:, 0]
    assert judged(scores, {}, depth)[0][0] == "depth"
    assert judged(scores, {"cell_type": kind}, depth) == ([""] * 4, [])


def test_the_response_of_one_deep_cell_type_is_not_blamed_on_depth():
    kind, treated, scores = np.arange(N) % 2, np.arange(N) < N // 2, noise()
    scores[:, 0] += 12 * kind * treated
    columns = {"cell_type": kind, "condition": treated}
    assert judged(scores, columns, kind + 0.1 * noise(1)[:, 0]) == ([""] * 4, [])


def test_only_a_technical_column_is_blamed():
    kind = np.arange(N) % 2
    scores = noise() + 4 * kind[:, None]
    assert judged(scores, {"msi": kind}) == ([""] * 4, [])
    assert judged(scores, {"msi": kind, "GEO": kind})[0] == ["batch"] * 4


def lineages():
    """No T sample has the fusion. Module 1 follows lineage, and module 2 the fusion."""
    is_t = np.arange(N) < 40
    fusion = ~is_t & (np.arange(N) % 2 == 0)
    scores = noise()
    scores[:, :2] += 4 * np.column_stack([is_t, fusion])
    columns = {
        "fusion": np.where(fusion, "yes", "no"),
        "lineage": np.where(is_t, "T", "B"),
        "stage": [f"{'BT'[int(t)]}{i % 3}" for i, t in enumerate(is_t)],
    }
    return as_sets(scores), columns


@pytest.mark.parametrize("named", ["fusion", ()])
def test_the_column_behind_a_hit_is_named_and_adjusting_for_it_works(named):
    sets, columns = lineages()
    table = trait_table(sets, traits_of(columns, named))
    hits = table.query("trait == 'fusion' and test == 't-test' and fdr <= 0.05")
    assert hits.set_index("module")["explained_by"].to_dict() == {1: "lineage", 2: ""}
    assert "'lineage'" in cautions.explained_decisions(table)[0].told
    table = trait_table(sets, traits_of(columns, "fusion", adjust="lineage"))
    assert set(table.query("fdr <= 0.05")["module"]) == {2}


@pytest.mark.parametrize(("name", "error"), [("msi_mantis", 0.8), ("instability", 0.4)])
def test_a_second_measurement_does_not_explain_the_first(name, error):
    truth, scores = noise(1)[:, 0], noise()
    scores[:, 0] += 3 * truth
    columns = {"msi": truth + error * noise(2)[:, 0], name: truth}
    assert set(trait_table(as_sets(scores), traits_of(columns))["explained_by"]) == {""}
