"""Symbols from a gene map reach every result, and every option that takes genes."""

import shutil

import anndata as ad
import pandas as pd
import pytest

import genefactor as gf
from genefactor.errors import InputError


@pytest.fixture(scope="module")
def named(tiny_run, tiny_input, tmp_path_factory):
    """A finished run that was given a gene map, and each gene's symbol."""
    folder = tmp_path_factory.mktemp("named")
    genes = ad.read_h5ad(tiny_input / "data.h5ad").var_names
    symbols = pd.Series([f"SYM{len(genes) - i}X" for i in range(len(genes))], genes, name="symbol")
    symbols[::-1].to_csv(folder / "map.csv")
    out = shutil.copytree(tiny_run, folder / "out")
    return gf.enrich(out, gene_map=folder / "map.csv"), symbols


def test_a_finished_run_gains_symbols_and_keeps_its_terms(named, tiny_run):
    results, symbols = named
    before, out = gf.open(tiny_run), results.path
    modules = pd.read_csv(out / "modules.tsv", sep="\t")
    assert modules["symbol"].tolist() == symbols[modules["gene"]].tolist()
    edges = pd.read_csv(out / "edges.tsv.gz", sep="\t")
    assert edges["symbol_b"].tolist() == symbols[edges["gene_b"]].tolist()
    hub = symbols[before.summary["hubs"][0].split(", ")[0]]
    assert results.summary["hubs"][0].startswith(hub)
    for name in ("report.html", "network.graphml", "gene_lists/symbols/module_001.txt"):
        assert hub in (out / name).read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(results.enrichment.drop(columns="symbols"), before.enrichment)


def test_a_gene_map_needs_no_gene_sets_and_outlives_a_new_network(named, finished, repeat):
    results, symbols = named
    repeat(finished, gene_sets=(), gene_map=results.path.parent / "map.csv")
    again = gf.network(finished, min_size=10)
    assert not again.has_enrichment and not (finished / "enrichment.tsv").exists()
    assert again.modules["symbol"].tolist() == symbols[again.modules["gene"]].tolist()


@pytest.mark.filterwarnings("ignore:60 samples seem to be in both")
def test_a_consensus_takes_a_gene_map(named, tiny_run, finished):
    results, symbols = named
    shared = gf.consensus([tiny_run, finished], gene_map=results.path.parent / "map.csv")
    assert shared.modules["symbol"].tolist() == symbols[shared.modules["gene"]].tolist()
    assert len(shared.edges) and shared.edges["symbol_a"][0] == symbols[shared.edges["gene_a"][0]]


def test_symbols_serve_wherever_ids_do(named, tiny_input):
    results, symbols = named
    data = ad.read_h5ad(tiny_input / "data.h5ad")
    ids, names = list(symbols.index[[3, 40]]), list(symbols.iloc[[3, 40]])
    pd.testing.assert_frame_equal(results.expression(names), results.expression(ids))
    pd.testing.assert_frame_equal(results.posterior.pairs(*names), results.posterior.pairs(*ids))
    with pytest.raises(InputError, match="not analysed: 'SYM0X'"):
        results.expression("SYM0X")
    renamed = data[:, ::-1].copy()
    renamed.var_names = symbols[renamed.var_names].to_numpy()
    pd.testing.assert_frame_equal(results.project(renamed), results.project(data))
    modules = results.annotate(renamed, copy=True).var["genefactor_module"]
    assert modules.tolist()[::-1] == results.modules["module"].tolist()
