"""Every promised form of a file of positions gives the same places."""

import pytest

from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs.genes.positions import read_positions

PLACES = {"TP53": ("17", 7661779), "MYC": ("8", 127735434), "XIST": ("X", 73820649)}
ANALYSED = GeneIndex([gene] for gene in PLACES)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#!genome-build x", '{c}\ts\tgene\t{s}\t{s}\t.\t+\t.\tgene_id "E{s}"; gene_name "{g}";'),
        ("##gff-version 3", "chr{c}\ts\tgene\t{s}\t{s}\t.\t-\t.\tID=gene:E{s};Name={g}"),
        ("track name=genes", "chr{c}\t{s}\t{s}\t{g}\t0\t+"),
        ("Gene start (bp),Gene name,Chromosome/scaffold name", "{s},{g},{c}"),
        ("gene;chr;start", "{g};{c};{s:,}"),
        ("gene\tchr\tstart", "{g}\t{c}\t{spaced}"),
    ],
)
def test_forms_with_coordinates(tmp_path, header, row):
    rows = [
        row.format(g=g, c=c, s=s, spaced=f"{s:_}".replace("_", "\xa0"))
        for g, (c, s) in PLACES.items()
    ]
    (path := tmp_path / "places").write_text("\n".join([header, *rows]), "utf-8")
    found = read_positions(path, ANALYSED).loc[list(PLACES)]
    assert list(zip(found["chromosome"], found["start"], strict=True)) == list(PLACES.values())


def test_gene_info_gives_the_bands_of_the_taxon_with_most_genes(tmp_path):
    genes = [(10090, 17869, "Myc", "15", "15 D1"), (9606, 4609, "MYC", "8", "8q24.21")]
    genes.append((9606, 7157, "TP53", "17", "17p13.1"))
    row = "{}\t{}\t{}\t-\t-\t-\t{}\t{}\tx\ty\t-\t-\t-\t-\t20240101\t-\n"
    (path := tmp_path / "gene_info").write_text("".join(row.format(*gene) for gene in genes))
    found = read_positions(path, ANALYSED)
    assert set(found.loc[["MYC", "4609"], "band"]) == {"q24.21"} and "Myc" not in found.index


def test_a_table_without_positions_is_refused(tmp_path):
    (path := tmp_path / "ids.csv").write_text("gene,alias\nTP53,p53\nMYC,c-myc\n")
    with pytest.raises(InputError, match=r"ids\.csv gives no positions"):
        read_positions(path, ANALYSED)
