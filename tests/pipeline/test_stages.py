"""What a changed option redoes, what is refused, and whose files are touched."""

import json
import os
import shutil

import anndata
import pytest

import genefactor as gf
from tests.support import FIT, Events, draws_digest, snapshot, tables, windows


def record(out):
    return json.loads((out / "run.json").read_text())


def test_the_same_content_under_another_name_redoes_nothing(finished, repeat, tiny_input, tiny_run):
    renamed = shutil.copy(tiny_input / "data.h5ad", finished.parent / "other.h5ad")
    assert repeat(finished, renamed, threads=1, memory="100MB").redone == ["report"]
    assert tables(finished) == tables(tiny_run)
    assert {"settings", "versions", "diagnostics", "warnings"} <= record(finished).keys()
    assert record(finished)["seconds"]["fit"] == record(tiny_run)["seconds"]["fit"]


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ({"term_size": (2, 400)}, ["enrich", "report"]),
        ({"trait": ["status"]}, ["traits", "report"]),
        ({"threshold": 0.3}, ["network", "traits", "enrich", "report"]),
        (
            {"normalize": "none"},
            ["prepare", "network", "traits", "enrich", "report"],
        ),  # the same matrix
    ],
)
def test_a_changed_option_redoes_its_stage_and_later_ones(finished, repeat, change, redone):
    fitted = windows(finished)
    assert repeat(finished, **change).redone == redone
    assert windows(finished) == fitted
    assert json.loads(json.dumps(change)).items() <= record(finished)["settings"].items()


def test_changed_gene_sets_are_noticed(finished, repeat, tiny_input):
    sets = shutil.copy(tiny_input / "sets.gmt", finished / "mine.gmt")
    repeat(finished, gene_sets=sets)
    sets.write_text(sets.read_text().replace("planted", "changed"))
    assert repeat(finished, gene_sets=sets).redone == ["enrich", "report"]
    assert gf.open(finished).enrichment["term"].str.startswith("changed").all()


def test_stale_files_go_and_foreign_ones_stay(finished, repeat):
    mine = [finished / "notes.txt", finished / "gene_lists" / "module_999.txt"]
    for path in mine:
        path.write_text("mine")
    repeat(finished, gene_sets=None, min_size=70, iterations=8, overwrite=True)
    assert not (finished / "enrichment.tsv").exists()
    assert list(finished.glob("gene_lists/module_*")) == mine[1:]
    assert all(path.read_text() == "mine" for path in mine)
    assert record(finished)["settings"]["iterations"] == 8


@pytest.mark.parametrize(
    "change",
    [{"factors": 4}, {"iterations": 40}, {"seed": 5}, {"top_genes": 50}, {"chains": 2},
     {"iterations": 160, "burn_in": 20}],
)  # fmt: skip
def test_a_fit_is_discarded_only_with_overwrite(finished, repeat, change):
    before = snapshot(finished)
    with pytest.raises(gf.InputError, match=r"posterior\.zarr holds a fit.*--overwrite"):
        repeat(finished, **change)
    assert snapshot(finished) == before


def test_a_changed_input_is_not_mistaken_for_the_old(finished, repeat, tiny_input):
    source = shutil.copy2(tiny_input / "data.h5ad", finished.parent)
    times, data = os.stat(source), anndata.read_h5ad(source)  # noqa: PTH116
    data.X[3, 5] += 0.01
    data.write_h5ad(source)
    os.utime(source, ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(gf.InputError, match="other data"):
        repeat(finished, source)


def test_a_fit_made_anew_by_hand_gets_a_new_network(finished, repeat):
    shutil.rmtree(finished / "posterior.zarr")
    assert repeat(finished, factors=3).redone == ["fit", "network", "traits", "enrich", "report"]


def test_more_iterations_go_on_from_the_end(refit, tmp_path):
    refit(tmp_path / "twice", iterations=20, burn_in=10, factors=4)
    first = windows(tmp_path / "twice")
    events = Events()
    gf.fit(tmp_path / "twice", iterations=30, burn_in=15, listener=events)
    assert "Resuming after 20 iterations" in events.text
    assert windows(tmp_path / "twice")[:-1] == first
    refit(tmp_path / "once", iterations=30, burn_in=15, factors=4)
    assert draws_digest(tmp_path / "twice") == draws_digest(tmp_path / "once")


def test_lengthening_frees_draws_that_become_burn_in(finished, repeat):
    (early,) = finished.glob("posterior.zarr/*/draws-*")
    events = repeat(finished, iterations=160)
    assert "Resuming after 80 iterations" in events.text
    assert events.redone == ["fit", "network", "traits", "enrich", "report"]
    assert not early.exists()
    assert record(finished)["diagnostics"]["burn_in"] == 80


@pytest.mark.parametrize("name", ["run.json", "modules.tsv", "report.html", "posterior.zarr/x"])
def test_a_foreign_file_in_the_way_is_refused_even_with_overwrite(repeat, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = snapshot(tmp_path)
    with pytest.raises(gf.InputError, match="was not written by genefactor"):
        repeat(tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before


def test_a_foreign_store_beside_prepared_data_is_refused(tiny_input, tmp_path):
    gf.prepare(tiny_input / "data.h5ad", tmp_path)
    (tmp_path / "posterior.zarr").mkdir()
    (tmp_path / "posterior.zarr" / "mine").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(gf.InputError, match="was not written by genefactor"):
        gf.fit(tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before


def test_a_run_that_lost_its_record_goes_on(finished, repeat, tiny_input, tiny_run):
    (finished / "run.json").write_text("")
    gf.prepare(tiny_input / "data.h5ad", finished, groups=FIT["groups"])
    assert repeat(finished).redone == ["report"]
    assert record(finished)["files"] == record(tiny_run)["files"]


def test_a_second_writer_is_refused(refit, tiny_run, tmp_path):
    def second():
        with pytest.raises(gf.InputError, match="Another genefactor command"):
            refit(tmp_path, overwrite=True)

    assert refit(tmp_path, midway=second).midway is None
    assert draws_digest(tmp_path) == draws_digest(tiny_run)


def test_new_modules_outlive_gene_sets_that_have_gone(finished, tiny_input):
    sets, events = shutil.copy(tiny_input / "sets.gmt", finished / "mine.gmt"), Events()
    gf.enrich(finished, gene_sets=sets, listener=events)
    sets.unlink()
    assert not gf.network(finished, min_size=6, listener=events).has_enrichment
    assert "--gene-sets" in events.text
    assert not (finished / "enrichment.tsv").exists()
