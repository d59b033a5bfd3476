"""The findings and the methods."""

import copy

import numpy as np
import pytest

import genefactor as gf
from genefactor.output.report.findings import findings
from genefactor.output.report.traits import shown_traits, trait_tests
from genefactor.results.record import describe, methods
from tests.results.runs import ODD_LEVEL, ODD_TRAIT, cohort


def methods_of(results):
    return " ".join(methods(results, "").values())


def test_findings_give_the_planted_directions(results):
    traits = shown_traits(results)
    sentences = findings(results, trait_tests(results.views["module"], traits), traits)
    text = "".join(getattr(part, "words", part) for sentence in sentences for part in sentence)
    assert f"“{ODD_TRAIT}”: module 1, which is higher in “{ODD_LEVEL}” than in “control”" in text
    assert "“age”: module 2, which falls with it" in text
    assert "site" not in text


def test_the_methods_tell_how_each_result_arose(results):
    text = methods_of(results)
    reason = results.dropped_genes["reason"][0]
    for words in (
        f"130 genes, we filtered out 1 ({reason})",
        "widened by the jackknife",
        "eigengene is the mean of its standardised genes",
        "hubs are the genes of highest membership",
        "share of rebuilds",
        "Submodules are",
        "Direct pairs",
    ):
        assert words in text
    assert "chosen automatically" not in text  # its length was given


def test_methods_follow_the_run(results, one_module):
    text = methods_of(results)
    for phrase in ("129 genes in 80 samples", "did not scale or log", "100 iterations", "sets.gmt"):
        assert phrase in text
    assert "at least 50 genes" in methods_of(one_module)
    assert "gene sets" not in methods_of(one_module)


@pytest.mark.parametrize(
    ("options", "phrases"),
    [
        ({"covariate": ["age"], "remove_pcs": 1}, ["TMM", "log2", "'age'", "1 principal comp"]),
        ({"normalize": "cpm"}, ["a million"]),
        ({"normalize": "log"}, ["took log2"]),
        ({"normalize": "rank"}, ["ranks"]),
    ],
)
def test_methods_name_the_normalisation(results, tmp_path, options, phrases):
    counts = cohort()
    counts.X = np.random.default_rng(0).poisson(100 * np.exp(counts.X / 5)).astype(np.float32)
    gf.prepare(counts, tmp_path, listener=lambda event: None, **options)
    changed = copy.copy(results)
    changed.info = results.info | {"decisions": describe(tmp_path)["decisions"]}
    assert [phrase for phrase in phrases if phrase not in methods_of(changed)] == []
