import copy

from genefactor.output import content


def test_large_cohorts_are_subsampled_but_keep_their_outliers(results, monkeypatch):
    monkeypatch.setattr(content, "MOST_SAMPLES", 10)
    odd = results.samples.index.delete(content.shown_samples(results))[0]
    changed = copy.copy(results)
    changed.quality = results.quality.copy()
    changed.quality.loc[odd, "spread"] = 9
    table, named = content.sample_quality(changed)
    assert odd in table.index[named]
    assert len(table) <= 13
