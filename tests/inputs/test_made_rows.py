"""Rows that are made from other rows are left out, and rows that only look so are not."""

import anndata
import numpy as np
import pandas as pd
import pytest

from genefactor.inputs import open_matrix, read_anndata
from genefactor.progress import as_records

RNG = np.random.default_rng(0)
GENES = pd.DataFrame(
    (RNG.uniform(2, 12, (40, 1)) + RNG.normal(0, 0.5, (40, 30))).round(4),
    pd.Index([f"b{n:04}" for n in range(40)], name="gene_id"),
    [f"A{n}" for n in range(30)],
)


@pytest.fixture(params=["text", "frame"])
def read(request, tmp_path):
    def from_table(table, **options):
        table.to_csv(tmp_path / "m.tsv", sep="\t")
        return read_anndata(table if request.param == "frame" else tmp_path / "m.tsv", **options)

    return from_table


def lineages(mark, ranks):
    paths = [
        [f"{r}X{n // size}" for r, size in zip(ranks, (40, 8, 2, 1), strict=True)]
        for n in range(40)
    ]
    levels = [GENES.groupby([mark.join(p[:depth]) for p in paths]).sum() for depth in (1, 2, 3, 4)]
    return pd.concat(levels).sort_index().rename_axis("gene_id"), list(levels[-1].index)


@pytest.mark.parametrize("mark", ["|", ";", "; "])
@pytest.mark.parametrize("ranks", [["k__", "p__", "g__", "s__"], "KPGS"])
def test_only_the_lowest_rank_is_read(read, mark, ranks):
    table, leaves = lineages(mark, ranks)
    assert list(read(table).var_names) == leaves
    assert list(read(table.T, genes_in="columns").var_names) == leaves


def test_groups_of_proteins_are_no_lineage(read):
    ids = [name for n in range(20) for name in (f"P{n}", f"P{n};Q{n}")]
    assert list(read(GENES.set_axis(ids), genes_in="rows").var_names) == ids


@pytest.mark.parametrize("name", ["Gesamt", "all reads 2", "LOD"])
@pytest.mark.parametrize("how", ["sum", "mean"])
def test_a_total_under_any_name_and_anywhere(read, name, how):
    table = pd.concat([GENES[:5], GENES.agg([how]).set_axis([name]).round(3), GENES[5:]])
    np.testing.assert_array_equal(read(table.rename_axis("gene_id")).X, GENES.T)


@pytest.mark.parametrize(
    "footer",
    [
        ["Genes detected"],
        ["Mean", "SD", "Max"],
        ["LOD", "Outliers"],
        ["Total_reads", "Mapped"],
        ["Subtotal 2"],
    ],
)
def test_footers_below_the_genes(read, footer):
    table = pd.concat([GENES, GENES[: len(footer)].set_axis(footer) * 2]).rename_axis("gene_id")
    assert list(read(table).var_names) == list(GENES.index)


@pytest.mark.parametrize("footer", [["Min", "Max"], ["Sum of samples"], ["Plate LOD", "CV"]])
def test_footers_below_the_samples(read, footer):
    table = pd.concat([GENES.T, GENES.T[: len(footer)].set_axis(footer) * 2])
    assert list(read(table.rename_axis("sample_id")).obs_names) == list(GENES)


def test_a_counters_summaries_in_an_anndata():
    data = anndata.AnnData(GENES.rename({"b0039": "__no_feature"}).T)
    assert list(read_anndata(data).var_names) == list(GENES.index[:-1])


def test_the_middle_of_an_evenly_rising_table_is_no_mean(read):
    table = pd.DataFrame(np.arange(330.0).reshape(11, 30), GENES.index[:11], GENES.columns)
    assert read(table).n_vars == 11


def test_a_last_gene_or_sample_with_a_name_of_its_own_stays(read):
    for name in ("GFP", "MAX"):
        assert read(GENES.rename({"b0039": name})).n_vars == 40
    for name in ("pooled control", "adjacent_N"):
        assert read(GENES.T.rename({"A29": name}).rename_axis("sample_id")).n_obs == 30


@pytest.mark.parametrize("gap", ["", "\n"])
def test_the_footers_of_an_export_with_samples_in_rows(tmp_path, gap):
    head = "study;NPX\nAssay;{};Plate ID\nUniprot ID;{};\n\n".format(
        ";".join(GENES.index), ";".join(f"P{n + 10000}" for n in range(40))
    )
    body = GENES.T.assign(plate="one").to_csv(sep=";", header=False)
    limits, shares = (";".join(map(str, RNG.uniform(0, 1, 40).round(3))) for _ in range(2))
    footer = f"Background;{limits};\nMissing Data freq.;{shares};\nQC warning{';5%' * 40};\n"
    (tmp_path / "npx.csv").write_text(head + body + gap + footer)
    with open_matrix(tmp_path / "npx.csv") as matrix:
        assert list(matrix.samples.index) == list(GENES)
        assert [d.facts for d in as_records(matrix.decisions) if d.methods] == [{"rows": 3}]
