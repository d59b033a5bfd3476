"""What the manual promises: its names, options and columns, and that stored runs open whole."""

import inspect
import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import genefactor as gf
from genefactor.cli.commands import genefactor as commands
from genefactor.progress import Started
from genefactor.stages.network.stage import STAGE
from genefactor.store.network import open_stage
from genefactor.store.sealed import FORMAT_VERSION
from tests.stored.make import OPTIONS

pytestmark = pytest.mark.filterwarnings("ignore::genefactor.GenefactorWarning")
STORED = sorted(Path(__file__).with_name("stored").glob("format-*.tar.gz"))

PREPARE = (
    "layer samples genes-in normalize top-genes genes covariate remove-pcs keep exclude aggregate "
    "groups columns id-column symbol-column missing encoding categorical numeric drop-incomplete "
    "independent"
)
FIT = "model prior factors iterations burn-in thin chains rho"
TRAITS = "trait adjust where subject curve survival"
NETWORK = f"threshold fdr neighbors resolution min-size unsigned measure positions {TRAITS}"
ENRICH = "gene-sets obo annotations organism gene-map namespace term-size encoding regulators"
ANY = "workers threads scheduler memory quiet config"
COMMANDS = {
    "run": f"out overwrite by quorum {PREPARE} {FIT} {NETWORK} {ENRICH} seed reset {ANY}",
    "prepare": f"out overwrite {PREPARE} seed reset {ANY}",
    "fit": f"overwrite {FIT} seed reset {ANY}",
    "network": f"{NETWORK} seed reset {ANY}",
    "enrich": f"{ENRICH} reset {ANY}",
    "traits": f"{TRAITS} samples reset {ANY}",
    "report": ANY,
    "figures": f"format module {ANY}",
    "compare": "out fdr min-change permutations seed threads memory quiet",
    "consensus": f"out quorum threshold resolution min-size positions {ENRICH} seed {ANY}",
    "simulate": "out overwrite samples genes factors design seed quiet",
}
# Positional arguments in order, then those that must be named.
CALLS = {
    "read": "source * layer genes_in columns id_column symbol_column missing encoding",
    "fit": "source * out overwrite listener",
    "run": "source out * overwrite listener",
    "open": "out * threads memory",
    "compare": "one other out * listener",
    "consensus": "runs out * config progress listener",
    "simulate": "*",
    "prepare": "source out * overwrite config progress listener",
    "network": "out * config progress listener",
    "traits": "out * config progress listener",
    "enrich": "out * config progress listener",
    "report": "out * config progress listener",
    "figures": "out * format module config progress listener",
    "Posterior.covariance": "self genes *",
    "Posterior.correlation": "self genes *",
    "Posterior.pairs": "self genes_a genes_b * threshold",
    "Posterior.log_likelihood": "self data *",
    "Posterior.eigenvalues": "self count *",
    "Posterior.operator": "self *",
    "Results.annotate": "self adata * key_added copy",
    "Results.test_traits": "self trait * adjust where subject kind",
    "Results.project": "self data *",
    "Results.expression": "self genes rows *",
    "plot.hub_network": "results module * genes color ax",
    "plot.expression": "results module * genes traits ax",
    "plot.eigengene": "results module trait * ax",
    "plot.top_terms": "results module * ax",
    "plot.module_traits": "results * modules traits ax",
    "plot.module_relations": "results * ax",
    "plot.sample_quality": "results * ax",
    "plot.variance_explained": "results by * ax",
    "plot.module_levels": "results trait * modules ax",
    "plot.gene_significance": "results module trait * level labels ax",
    "plot.program_weights": "results program * genes ax",
    "plot.module_map": "results trait * ax",
    "plot.gene_map": "results * ax",
    "plot.module_strength": "consensus * modules ax",
    "plot.trace": "results quantity * ax",
}
TRAIT_COLUMNS = "trait level test effect p_value fdr reference n"
COLUMNS = {
    "modules.tsv": "gene module membership confidence hub_rank core",
    "membership.tsv.gz": "gene module_001 module_002",
    "dropped_genes.tsv": "gene reason",
    "edges.tsv.gz": "gene_a gene_b correlation lower upper probability pearson source weight",
    "enrichment.tsv": "module term name overlap module_size term_size background_size fold "
    "p_value fdr genes namespace source redundant_with",
    "eigengenes.tsv": "sample module_001 module_002",
    "traits.tsv": f"module {TRAIT_COLUMNS}",
    "gene_traits.tsv.gz": f"gene {TRAIT_COLUMNS}",
}
OTHER_FILES = (
    "gene_lists/module_001.txt gene_lists/background.txt gene_lists/modules.gmt network.graphml "
    "hub_graphs/module_001.graphml results.h5ad report.html"
)
RESULTS = (
    "modules edges eigengenes membership traits gene_traits enrichment dropped_genes summary "
    "samples quality graph posterior path info warnings has_enrichment module_levels candidates"
)
POSTERIOR = "genes loadings scores variance_explained diagnostics trace"


def table(path):
    return pd.read_csv(path, sep="\t", keep_default_na=False)


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_options(name):
    flags = {flag for option in commands.commands[name].params for flag in option.opts}
    assert {f"--{option}" for option in COMMANDS[name].split()} <= flags


@pytest.mark.parametrize("name", CALLS)
def test_functions_keep_their_arguments(name):
    owner, _, member = name.partition(".")
    function = getattr(getattr(gf, owner), member) if member else getattr(gf, owner)
    positional, named = (part.split() for part in CALLS[name].split("*"))
    signature = inspect.signature(function)
    bound = signature.bind(*positional, **{argument: argument for argument in named})
    assert all(argument == value for argument, value in bound.arguments.items())


@pytest.mark.parametrize("name", COMMANDS)
def test_functions_take_their_commands_options(name):
    options = {option.replace("-", "_") for option in COMMANDS[name].split()}
    options -= {"quiet", "out", "overwrite"}
    assert options <= inspect.signature(getattr(gf, name)).parameters.keys()


def test_errors_and_warnings_keep_their_classes():
    assert issubclass(gf.InputError, ValueError)
    assert issubclass(gf.GenefactorWarning, UserWarning)


def test_the_current_format_has_a_stored_run():
    assert f"format-{FORMAT_VERSION}.tar.gz" in [archive.name for archive in STORED]


@pytest.fixture(params=STORED, ids=lambda archive: archive.name)
def stored(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def test_a_stored_run_opens_whole(stored):
    results = gf.open("run")
    for owner, names in ((results, RESULTS), (results.posterior, POSTERIOR)):
        assert all(getattr(owner, name) is not None for name in names.split())
    for name in COLUMNS:
        found = getattr(results, name.partition(".")[0])
        expected = pd.read_csv(f"expected/{name}", sep="\t")
        if name.startswith(("membership", "eigengenes")):
            found = found.rename_axis(expected.columns[0]).reset_index()
        assert len(found) == len(expected)
        for column, values in expected.dropna(axis=1, how="all").items():
            known = values.notna().to_numpy()
            if values.dtype.kind in "if":
                np.testing.assert_allclose(found[column][known], values[known], rtol=1e-4)
            else:
                assert found[column][known].astype(str).tolist() == values[known].tolist()
    modules, sheet = table("expected/modules.tsv"), pd.read_csv("sheet.csv", index_col=0)
    assert results.summary["size"].tolist() == np.bincount(modules["module"])[1:].tolist()
    assert results.graph.vs["name"] == results.posterior.genes.tolist() == modules["gene"].tolist()
    assert results.graph.ecount() == len(results.edges)
    assert results.samples["status"].astype(str).to_dict() == sheet["status"].to_dict()
    assert results.quality.index.equals(results.posterior.scores.index)
    assert results.has_enrichment and results.path == Path("run").absolute()
    record = json.loads(Path("run/run.json").read_text())
    assert record["settings"].items() <= json.loads(json.dumps(results.info["settings"])).items()
    assert (results.warnings, results.info["decisions"]) == (
        record["warnings"],
        record["decisions"],
    )
    assert results.posterior.diagnostics == record["diagnostics"]
    assert results.posterior.loadings.shape == (50, record["diagnostics"]["factors"])
    assert results.posterior.trace["iteration"].tolist() == list(range(1, 41))
    assert 0.2 < results.posterior.variance_explained.sum() < 1
    covariance = table("expected/covariance.tsv").set_index("gene")
    np.testing.assert_allclose(results.posterior.covariance(), covariance, atol=1e-5)
    projected = results.project("input.tsv", genes_in="rows", samples="sheet.csv")
    np.testing.assert_allclose(projected, results.eigengenes, atol=1e-4)


def test_a_stored_run_gives_the_same_files_again(stored):
    commands.main(["report", "run", "--quiet"], standalone_mode=False)
    for name, columns in COLUMNS.items():
        found, expected = table(f"run/{name}"), table(f"expected/{name}")
        assert found.columns.tolist()[: len(columns.split())] == columns.split()
        pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-4)
    assert all(Path("run", name).stat().st_size for name in OTHER_FILES.split())
    graph = Path("run/network.graphml").read_text()
    assert all(f'<data key="{key}">' in graph for key in ("module", "core", "correlation", "lower"))
    record = json.loads(Path("run/run.json").read_text())
    assert {"settings", "versions", "seconds", "diagnostics", "warnings"} <= record.keys()


def test_a_stored_run_is_asked_about_other_traits_and_keeps_its_modules(stored):
    assert gf.traits("run", reset="trait").gene_traits.empty
    pd.testing.assert_frame_equal(gf.open("run").edges, gf.report("run").edges)
    expected = table("expected/modules.tsv")
    pd.testing.assert_frame_equal(table("run/modules.tsv")[expected.columns], expected)


def test_a_stored_run_can_be_replayed(stored):
    before = gf.open("run").info["settings"]
    files = {name: OPTIONS[name] for name in ("samples", "gene_sets")}  # they have moved
    results = gf.run("input.tsv", "again", config="run/run.json", **files)
    assert results.info["settings"] | {name: before[name] for name in files} == before
    assert results.info["resolved"] == {"threshold": 0.2}


def test_a_stored_fit_can_be_lengthened(stored):
    events, before = [], open_stage(Path("run/network.zarr"), "network").provenance.method
    results = gf.run("input.tsv", "run", listener=events.append, **OPTIONS | {"iterations": 60})
    assert Started("prepare", reused=True) in events
    assert any("Resuming after 40" in str(event) for event in events)
    assert results.posterior.trace["iteration"].max() == 60
    assert any("Another release" in text for text in results.warnings) == (before < STAGE.method)
    assert results.modules["module"].max() == 2
