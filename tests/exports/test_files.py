import copy
import math

import anndata
import igraph
import networkx
import numpy as np
import pandas as pd
import pytest

from genefactor.output.exports import USUAL_FILES, export_files, h5ad
from genefactor.output.exports.graphml import write_graphml
from genefactor.output.exports.h5ad import write_h5ad
from tests.results.runs import ODD_GENES, ODD_SAMPLE, ODD_TERM, ODD_TRAIT, cohort

IN_TABLES = {
    "=1+1": "'=1+1",
    "@SUM(A1)": "'@SUM(A1)",
    "tab\there": r"tab\there",
    "two\nlines": r"two\nlines",
    "bell\x07": r"bell\x07",
}
TESTS = "trait level test effect p_value fdr"
COLUMNS = {
    "modules.tsv": "gene module membership confidence hub_rank core",
    "module_summary.tsv": "module size core_size confidence variance_explained hubs label",
    "membership.tsv.gz": "gene module_001 module_002 module_003",
    "dropped_genes.tsv": "gene reason",
    "edges.tsv.gz": "gene_a gene_b correlation lower upper probability pearson source",
    "enrichment.tsv": "module term name overlap module_size term_size background_size fold "
    "p_value fdr genes",
    "eigengenes.tsv": "sample module_001 module_002 module_003",
    "traits.tsv": f"module {TESTS}",
    "gene_traits.tsv.gz": f"gene {TESTS}",
}


def files_in(results):
    paths = (path.relative_to(results.path) for path in results.path.rglob("*") if path.is_file())
    others = {"run.json", "report.html", ".genefactor.lock"}
    return {path.as_posix() for path in paths if not path.parts[0].endswith(".zarr")} - others


def of_sets(results):
    lists = [*results.eigengenes, *results.submodule_scores, *results.program_scores]
    graphs = {f"hub_graphs/{name}.graphml" for name in results.eigengenes}
    return graphs | {f"gene_lists/{name}.txt" for name in lists}


def assert_alike(found, expected):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert type(found[name]) is type(value)
        assert found[name] == value or math.isclose(found[name], value, rel_tol=1e-5)


def test_which_files_are_written(results, one_module, no_modules):
    optional = {f"{kind}enrichment.tsv" for kind in ("", "submodule_", "program_")}
    optional |= {"gene_traits.tsv.gz", "candidates.tsv"}
    assert [len(run.summary) for run in (results, one_module, no_modules)] == [3, 1, 0]
    assert files_in(results) == {*USUAL_FILES, *optional, *of_sets(results)}
    assert files_in(one_module) == {*USUAL_FILES, *of_sets(one_module)}
    assert files_in(no_modules) == {*USUAL_FILES, *of_sets(no_modules)}
    assert len(pd.read_csv(no_modules.path / "eigengenes.tsv", sep="\t")) == 80
    assert anndata.read_h5ad(no_modules.path / "results.h5ad").shape == (80, 129)


@pytest.mark.parametrize("name", COLUMNS)
def test_tables_hold_the_results(results, name):
    found, columns = pd.read_csv(results.path / name, sep="\t"), COLUMNS[name].split()
    table = getattr(results, name.split(".")[0].removeprefix("module_"))
    if name.startswith(("membership", "eigengenes")):
        table = table.reset_index()
    assert list(found)[: len(columns)] == columns
    assert len(found) == len(table) > 0
    for column in table.select_dtypes("number"):
        np.testing.assert_allclose(found[column], table[column], rtol=1e-5)
    for column in {"gene", "gene_a", "gene_b"} & set(table):
        assert found[column].tolist() == [IN_TABLES.get(gene, gene) for gene in table[column]]


def test_writing_again_gives_the_same_bytes(results, tmp_path):
    for name, write in export_files(results).items():
        path = tmp_path / f"other.{name.replace('/', '.')}"
        write(path)
        assert path.read_bytes() == (results.path / name).read_bytes(), name


def test_gene_lists(results):
    def lines(name):
        return (results.path / "gene_lists" / name).read_text("utf-8").splitlines()

    genes = results.modules.assign(gene=results.modules["gene"].replace(IN_TABLES))
    assert lines("background.txt") == genes["gene"].tolist()
    assert len(lines("modules.gmt")) == 3
    for module, line in enumerate(lines("modules.gmt"), start=1):
        members = genes[genes["module"] == module].sort_values("hub_rank")["gene"].tolist()
        name, _, *listed = line.split("\t")
        assert listed == lines(f"{name}.txt") == members


def test_graphml_is_read_by_networkx_and_igraph(results):
    graph = networkx.read_graphml(results.path / "network.graphml")
    spelt = {"bell\x07": r"bell\x07"}
    assert list(graph) == results.modules["gene"].replace(spelt).tolist()
    assert graph.number_of_edges() == len(results.edges)
    assert not graph.is_directed()
    for row in results.edges.replace({"gene_a": spelt, "gene_b": spelt}).to_dict("records"):
        assert_alike(graph.edges[row.pop("gene_a"), row.pop("gene_b")], row)
    tests = results.gene_traits[results.gene_traits["test"] != "contrast"]
    tests = tests.set_index(["gene", "trait"])[["effect", "p_value", "fdr"]]
    for row in results.modules.to_dict("records"):
        gene = row.pop("gene")
        for kind, summary in (("module", results.summary), ("submodule", results.submodules)):
            row[f"{kind}_label"] = summary.set_index(kind)["label"].get(row[kind], "")
        row |= {f"{trait}_{n}": value for (trait, n), value in tests.loc[gene].stack().items()}
        gene = spelt.get(gene, gene)
        assert_alike(graph.nodes[gene], {**row, "name": gene, "label": gene})
    assert {"age_fdr", f"{ODD_TRAIT}_effect"} < set(results.graph.vs.attributes())
    assert ODD_TERM in graph.nodes["G20"]["module_label"]
    other = igraph.Graph.Read_GraphML(str(results.path / "network.graphml"))
    assert other.get_edgelist() == results.graph.get_edgelist()


def test_a_large_graph_keeps_every_edge_with_its_correlation(results, tmp_path):
    edges = results.edges.sample(100_001, replace=True, random_state=0)
    write_graphml(results.modules, edges, tmp_path / "large.graphml")
    graph = igraph.Graph.Read_GraphML(str(tmp_path / "large.graphml"))
    assert graph.es.attributes() == ["correlation"]
    np.testing.assert_allclose(graph.es["correlation"], edges["correlation"], rtol=1e-5)


def test_the_h5ad_holds_no_folder_no_subject_and_no_unused_column(clinic):
    content = (clinic.path / "results.h5ad").read_bytes()
    for secret in ("private", str(clinic.path.parents[1]), "Jane", "MRN77"):
        assert secret.encode() not in content
    obs = anndata.read_h5ad(clinic.path / "results.h5ad").obs
    assert {"arm", "hours", "os_months", "os_event"} < set(obs) and "mrn" not in obs
    assert obs["patient_name"].tolist() == [f"subject_{i // 4 + 1}" for i in range(160)]


def test_hub_graphs_are_the_first_hubs_with_all_their_edges(results):
    whole = networkx.read_graphml(results.path / "network.graphml")
    for module in (1, 2, 3):
        graph = networkx.read_graphml(results.path / f"hub_graphs/module_00{module}.graphml")
        hubs = [
            gene
            for gene, about in whole.nodes.items()
            if about["module"] == module and about["hub_rank"] <= 30
        ]
        assert networkx.utils.graphs_equal(graph, whole.subgraph(hubs).copy())


def test_nodes_stay_apart_and_are_labelled_by_symbol(tmp_path):
    genes = pd.DataFrame({"gene": ["a\x01", r"a\x01"], "symbol": ["TP53", None]})
    edges = pd.DataFrame({"gene_a": ["a\x01"], "gene_b": [r"a\x01"], "pearson": [np.nan]})
    write_graphml(genes, edges, tmp_path / "g.graphml")
    graph = networkx.read_graphml(tmp_path / "g.graphml")
    assert [label for _, label in graph.nodes("label")] == ["TP53", r"a\x01"]
    assert list(graph.edges) == [("n0", "n1")]


def test_h5ad_keeps_names_and_matches_annotate(results):
    stored = anndata.read_h5ad(results.path / "results.h5ad")
    assert stored.var_names[: len(ODD_GENES)].tolist() == ODD_GENES
    assert stored.obs_names[0] == ODD_SAMPLE
    assert ODD_TRAIT in set(stored.uns["genefactor"]["traits"]["trait"])
    annotated = results.annotate(cohort()[:, stored.var_names], copy=True)
    for name, column in stored.var.items():
        assert column.tolist() == annotated.var[name].tolist()
    for field in ("obsm", "varm", "varp"):
        for key, values in getattr(annotated, field).items():
            assert (getattr(stored, field)[key] != values).sum().sum() == 0


@pytest.mark.filterwarnings("error")
def test_h5ad_takes_any_annotation(results, tmp_path, monkeypatch):
    columns = {
        "a/b": ["x\0y", "z"],
        "a_b": [1.5, np.nan],
        "_index": ["x", None],
        "": [True, False],
        ".": pd.array([1, None], "Int64"),
        "sample": [1, "one"],
        "nul\0": [None, None],
        "when": pd.to_datetime(["2020-01-02", None]),
        "bins": pd.cut([1, 2], 2),
        "mixed": pd.Categorical([1, "1"]),
        "text": pd.array(["x", None], "string"),
        "maybe": [True, None],
        7: pd.Categorical([3, 4]),
    }
    changed = copy.copy(results)
    changed.samples = pd.DataFrame(columns).iloc[[0, 1] * 40].set_axis(results.samples.index)
    monkeypatch.setattr(h5ad, "_shared_annotations", lambda results: results.samples)
    write_h5ad(changed, tmp_path / "r.h5ad")
    stored = anndata.read_h5ad(tmp_path / "r.h5ad")
    renamed = stored.uns["genefactor"]["renamed_columns"]
    obs = stored.obs.rename(columns=dict(zip(renamed["stored"], renamed["original"], strict=True)))
    assert list(obs) == [str(name).replace("\0", r"\x00") for name in columns]
    assert (obs.isna().to_numpy() == changed.samples.isna().to_numpy()).all()
    first = obs.iloc[0]
    assert first[["a/b", "a_b", "when", "7"]].tolist() == [r"x\x00y", 1.5, "2020-01-02", 3]
