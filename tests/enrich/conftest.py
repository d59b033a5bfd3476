import pandas as pd
import pytest

from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.options import EnrichSettings

OBO = """\
format-version: 1.2
data-version: releases/2020-01-01

[Term]
id: GO:0000001
name: process
namespace: biological_process

[Term]
id: GO:0000002
name: division
namespace: biological_process
alt_id: GO:0000020
is_a: GO:0000001 ! process

[Term]
id: GO:0000003
name: 5'-end: mitosis
namespace: biological_process
is_a: GO:0000001 {source="x"} ! process
relationship: part_of GO:0000002 ! division

[Term]
id: GO:0000004
name: regulation of division
namespace: biological_process
is_a: GO:0000001 ! process
intersection_of: part_of GO:0000002 ! division
relationship: regulates GO:0000002 ! division
relationship: has_part GO:0000003

[Term]
id: GO:0000005
name: obsolete splitting
namespace: biological_process
is_obsolete: true
replaced_by: GO:0000006

[Term]
id: GO:0000006
name: obsolete cleaving
namespace: biological_process
is_obsolete: true
replaced_by: GO:0000003

[Term]
id: GO:0000007
name: obsolete vagueness
namespace: biological_process
is_obsolete: true
consider: GO:0000002

[Term]
id: GO:0000008
name: nucleus
namespace: cellular_component

[Typedef]
id: part_of
name: part of
is_a: overlaps
"""

# gene, qualifier, term, evidence
ANNOTATIONS = [
    ("A", "", 3, "IDA"),
    ("A", "involved_in", 3, "IEA"),
    ("A", "", 2, "IEA"),
    ("B", "", 20, "IDA"),
    ("C", "", 5, "IDA"),
    ("D", "involved_in", 4, "IDA"),
    ("D", "NOT|involved_in", 3, "IDA"),
    ("E", "NOT", 2, "IDA"),
    ("E", "located_in", 8, "IDA"),
    ("F", "", 7, "IDA"),
    ("G", "", 1, "ND"),
]


@pytest.fixture
def obo_text():
    return OBO


@pytest.fixture
def gaf_text():
    return "!gaf-version: 2.2\n" + "".join(
        f"UniProtKB\tP{ord(gene)}\t{gene}\t{qualifier}\tGO:{term:07}\tPMID:1\t{evidence}\t\tP\t"
        f'the "{gene}" protein\tY{gene}001C|SHARED\tprotein\ttaxon:9606\t20200101\tUniProt\t\t\n'
        for gene, qualifier, term, evidence in ANNOTATIONS
    )


@pytest.fixture
def gene2go_text():
    header = "#tax_id\tGeneID\tGO_ID\tEvidence\tQualifier\tGO_term\tPubMed\tCategory\n"
    mouse = [f"10090\t{gene}\tGO:0000002\tIEA\t-\tx\t-\tProcess\n" for gene in range(900, 930)]
    human = [
        f"9606\t{ord(gene)}\tGO:{term:07}\t{evidence}\t{qualifier.replace('|', ' ') or '-'}\t"
        "x\t-\tProcess\n"
        for gene, qualifier, term, evidence in ANNOTATIONS
    ]
    return "".join([header, *mouse, *human])


@pytest.fixture
def gene_info_text():
    """NCBI's layout. Gene A has a symbol of NCBI's own beside the official one, as COX1 has."""
    header = (
        "#tax_id GeneID Symbol LocusTag Synonyms dbXrefs chromosome map_location description "
        "type_of_gene Symbol_from_nomenclature_authority Full_name_from_nomenclature_authority "
        "Nomenclature_status Other_designations Modification_date Feature_type\n"
    ).replace(" ", "\t")
    return header + "".join(
        f"9606\t{ord(gene)}\t{gene.replace('A', 'COX')}\tDmel_CG{ord(gene)}\tB|X\t"
        f"MIM:{ord(gene) + 1}|HGNC:HGNC:{ord(gene)}|Ensembl:ENSG{ord(gene):011}|Ensembl:ENSG9{gene}"
        f'\t19\t19q13\tthe 5" gene\tprotein-coding\t{gene}\t-\tO\t-\t2024010{n}\t-\n'
        for n, gene in enumerate("ABCDEFG", start=1)
    )


@pytest.fixture
def load(tmp_path):
    """Load a collection from the texts (or bytes) of its files."""

    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    def load(genes, symbols=None, gmts=(), namespace=EnrichSettings.namespace, **options):
        term_size = options.pop("term_size", (1, 500))
        encoding = options.pop("encoding", None)
        files = [write(f"sets{i}.gmt", text) for i, text in enumerate(gmts)]
        files += [write("sets.txt", options.pop("table"))] if "table" in options else []
        settings = EnrichSettings(
            gene_sets=tuple(files),
            namespace=namespace,
            term_size=term_size,
            encoding=encoding,
            **{option: write(f"{option}.txt", text) for option, text in options.items()},
        )
        return load_collection(settings, pd.Index(genes), symbols and pd.Series(symbols))

    return load
