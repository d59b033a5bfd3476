"""Random tables, saved in mixtures of the usual ways, come back as they were."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from genefactor.gene_ids import GeneIndex, spellings
from genefactor.inputs import (
    open_matrix,
    read_anndata,
    read_annotations,
    read_gene_list,
    read_gene_sets,
    read_gmt,
    read_id_table,
    read_sample_sheet,
)

GENES = {
    "symbols": ["NA", "TP53", "RPL3", "SLC2A1", "nan", "HLA-A", "Tcrα", "5S_rRNA", "MT-CO1", "A,B"],
    "ensembl": [f"ENSG{n:011}.{n % 3}" for n in range(40, 50)],
    "entrez": ["7157", "1", "29974", "2", "144568", "53947", "8086", "65985", "13", "51166"],
}
SAMPLES = [
    ["01005", "01010", "03002", "04006", "04007", "04008"],
    ["ctrl 1", "ctrl 2", "Müller", "dose, 5", 'say "a"', "b;c"],
    ["1", "2", "3", "4", "5", "6"],
    ["TCGA-A1-01", "TCGA-A2-01", "TCGA-A3-01", "TCGA-A4-11", "TCGA-A5-01", "TCGA-A6-01"],
]


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.txt", data)
        archive.writestr("__MACOSX/._table.txt", b"\0\5")
    return buffer.getvalue()


forms = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(["\t", ",", ";", "|", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "pack": st.sampled_from([bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
        "titles": st.sampled_from([[], [], ["Results of the study"], ["# made by a tool", "v. 2"]]),
        "decimal": st.sampled_from(".,"),
        "missing": st.sampled_from(["", "NA", "NaN", "n/a", "#N/A", "null", "-", "."]),
        "pad": st.sampled_from(["", "", " ", "\xa0"]),
        "quote_all": st.booleans(),
        "empty_rows": st.booleans(),
        "margins": st.sampled_from([(0, 0), (0, 0), (1, 0), (0, 2), (2, 1)]),
        "last_end": st.booleans(),
    }
)


def save(path, rows, form):
    """Rows of text, numbers and None, written as `form` says."""
    separator, (left, right) = form["separator"], form["margins"]
    rows = [[form["missing"] if cell is None else cell for cell in row] for row in rows]
    rows = [[""] * left + row + [""] * right for row in rows]
    if form["empty_rows"]:
        rows = [*rows[:2], [""] * len(rows[1]), *rows[2:], []]
    rows = [[title] for title in form["titles"]] + rows
    if separator == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path

    def written(cell):
        if not isinstance(cell, str):
            cell = repr(cell).replace(".", form["decimal"])
        cell += form["pad"]
        if form["quote_all"] or separator in cell or '"' in cell:
            return '"' + cell.replace('"', '""') + '"'
        return cell

    text = form["end"].join(separator.join(map(written, row)) for row in rows)
    text += form["end"] * form["last_end"]
    encoding = "utf-8" if "α" in text and form["encoding"] == "cp1252" else form["encoding"]
    path.write_bytes(form["pack"](text.encode(encoding)))
    return path


def random_values(seed, shape, whole):
    rng = np.random.default_rng(seed)
    if whole:
        values = rng.poisson(10 ** rng.uniform(-1, 5, shape)).astype(float)
    else:
        values = rng.normal(size=shape) * 10.0 ** rng.integers(-6, 6, shape)
    values[rng.random(shape) < 0.1] = np.nan
    return values


@settings(max_examples=150)
@given(
    form=forms,
    kind=st.sampled_from(sorted(GENES)),
    samples=st.sampled_from(SAMPLES),
    shape=st.tuples(st.integers(3, 6), st.integers(5, 10)),
    genes_in=st.sampled_from(["rows", "columns"]),
    corner=st.sampled_from(["named", "NAMED", "empty", "short"]),
    annotated=st.booleans(),
    whole=st.booleans(),
    memory=st.sampled_from([2**30, 2000]),
    seed=st.integers(0, 1000),
)
def test_matrices(
    tmp_path, form, kind, samples, shape, genes_in, corner, annotated, whole, memory, seed
):
    samples, genes = samples[: shape[0]], GENES[kind][: shape[1]]
    values = random_values(seed, shape, whole)
    by_gene = genes_in == "rows"
    down, across, table = (genes, samples, values.T) if by_gene else (samples, genes, values)
    name = "gene_id" if by_gene else "sample_id"
    first = {"named": [name], "NAMED": [name.upper()], "empty": [""], "short": []}[corner]
    extra = (["description", "Length"] if by_gene else ["tissue", "age"]) if annotated else []
    rows = [first + extra + across]
    for at, (label, line) in enumerate(zip(down, table, strict=True)):
        cells = [None if np.isnan(v) else int(v) if whole else float(v) for v in line]
        rows.append([label, *["left lobe", 20 + at][: len(extra)], *cells])
    if by_gene and annotated:
        rows.append(["__no_feature", "", "", *[7] * len(samples)])
    path = save(tmp_path / "table.dat", rows, form)

    evident = kind != "entrez" or corner.lower() == "named"
    with open_matrix(path, genes_in=None if evident else genes_in, memory=memory) as matrix:
        assert list(matrix.samples.index) == samples
        assert list(matrix.genes.index) == genes
        assert list((matrix.genes if by_gene else matrix.samples).columns) == extra
        # A workbook keeps 16 digits.
        tolerance = 1e-15 if form["separator"] == "xlsx" else 0
        np.testing.assert_allclose(np.vstack(list(matrix.row_blocks(2))), values, rtol=tolerance)


@settings(max_examples=40)
@given(
    form=forms,
    layout=st.sampled_from(
        [
            ["tracking_id", "a_status", "{}_FPKM", "{}_conf_lo"],
            ["Protein IDs", "Fasta headers", "LFQ intensity {}", "Intensity {}"],
            ["PROBE_ID", "DEFINITION", "{}.AVG_Signal", "{}.Detection Pval"],
            ["gene_id", "description", "{}_count", "{}_fpkm"],
        ]
    ),
    order=st.permutations(range(6)),
    seed=st.integers(0, 1000),
)
def test_layouts_with_two_measures(tmp_path, form, layout, order, seed):
    samples, genes, values = "abc", GENES["ensembl"], random_values(seed, (6, 10), True) + 1
    measured = [pattern.format(sample) for pattern in layout[2:] for sample in samples]
    rows = [layout[:2] + [measured[j] for j in order]]
    for gene, line in zip(genes, values[order].T, strict=True):
        rows.append([gene, "OK", *(None if np.isnan(v) else int(v) for v in line)])
    data = read_anndata(save(tmp_path / "table", rows, form))
    assert (sorted(data.obs_names), list(data.var_names)) == (list(samples), genes)
    np.testing.assert_array_equal(data[list(samples)].X, values[:3])


@settings(max_examples=40)
@given(form=forms, kind=st.sampled_from(["ensembl", "entrez"]), order=st.permutations(range(3)))
def test_tables_of_genes_and_terms(tmp_path, form, kind, order):
    index = GeneIndex(map(spellings, GENES[kind]))
    pairs = [(gene, f"GO:{at % 3:07}") for at, gene in enumerate(GENES[kind])]
    rows = [["gene", "term", "name"], *([*pair, f"réponse {pair[1][-1]}"] for pair in pairs)]
    path = save(tmp_path / "terms", [[row[j] for j in order] for row in rows], form)
    assert {(g, each.term) for each in read_gene_sets(path, index) for g in each.genes} == {*pairs}
    (found,) = read_annotations(path, index).values()
    assert [(found.entries[entry].ids[0], term) for term, entry in found.pairs] == pairs


@settings(max_examples=40)
@given(form=forms, order=st.permutations(range(3)), headed=st.booleans())
def test_gene_maps(tmp_path, form, order, headed):
    genes = list(zip(GENES["ensembl"], GENES["symbols"], GENES["entrez"], strict=True))[1:4]
    rows = [("Gene stable ID", "Gene name", "NCBI gene ID")] * headed + genes
    path = save(tmp_path / "ids", [[row[j] for j in order] for row in rows], form)
    table = read_id_table(path, GeneIndex(map(spellings, GENES["ensembl"])))
    assert list(zip(table.keys, table.symbols, strict=True))[-3:] == [row[:2] for row in genes]


@settings(max_examples=80)
@given(
    form=forms,
    samples=st.sampled_from(SAMPLES),
    order=st.permutations(range(6)),
    at=st.integers(0, 2),
)
def test_sample_sheets(tmp_path, form, samples, order, at):
    groups, doses = ["a", "b", "a", "é", "b", "a"], [0.5, 12, None, 1250.25, 3, -1.5]
    rows = [["group", "dose"]] + [[groups[i], doses[i]] for i in order]
    for row, name in zip(rows, ["Sample ID"] + [samples[i] for i in order], strict=True):
        row.insert(at, name)
    sheet = read_sample_sheet(save(tmp_path / "sheet", rows, form), pd.Index(samples)).table
    assert list(sheet.index) == samples
    assert list(sheet.columns) == ["group", "dose"]
    assert list(sheet["group"]) == groups
    np.testing.assert_array_equal(sheet["dose"], np.array(doses, dtype=float))


@settings(max_examples=80)
@given(form=forms, kind=st.sampled_from(sorted(GENES)), header=st.sampled_from([0, 1, 2]))
def test_gene_lists(tmp_path, form, kind, header):
    genes = GENES[kind][:9]
    rows = [[gene, 0.25][: max(header, 1)] for gene in genes]
    rows = [["Gene", "logFC"][:header]] * bool(header) + rows
    assert read_gene_list(save(tmp_path / "genes", rows, form)) == genes


@settings(max_examples=60)
@given(
    form=forms,
    kind=st.sampled_from(sorted(GENES)),
    sizes=st.lists(st.integers(1, 9), min_size=2, max_size=5),
)
def test_gene_sets(tmp_path, form, kind, sizes):
    rows = [[f"GO:{n}", f"réponse, type {n}", *GENES[kind][:size]] for n, size in enumerate(sizes)]
    sets = read_gmt(save(tmp_path / "sets", rows, form))
    assert [[found.term, found.name, *found.genes] for found in sets] == rows
