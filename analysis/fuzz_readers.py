"""Do damaged files ever make a reader do anything but succeed or raise InputError?

python -m analysis.fuzz_readers [--seconds 600] [--seed 0]

Valid files of every text format and layout are mutated at random, at times packed or damaged after
packing, and given to every reader with random options. R, Parquet and Loom files lose or change
bytes. A fault is any other exception, a warning, a case that takes too long, or an error in
genefactor's own code that was reported as damage to the file.
"""

import argparse
import bz2
import gzip
import io
import lzma
import random
import re
import signal
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import openpyxl
import pandas as pd

from genefactor import inputs
from genefactor.errors import InputError
from genefactor.gene_ids import GeneIndex
from genefactor.inputs import read_annotations, read_gene_sets, read_id_table
from genefactor.inputs.genes.positions import read_positions
from genefactor.stages.prepare.options import PrepareSettings

CASE_SECONDS = 10  # of processor time
GENES = GeneIndex([["TP53", "7157"], ["MYC"], ["g1"]])
TEXTS = [
    "gene\ta\tb\tc\nTP53\t1\t2\t3\nMYC\t4\tNA\t6\nRPL3\t0.5\t1e3\t-2\n",
    'Title\n\n"a";"b";"c"\n"TP53";1,5;2;3\n"MYC";1.204,5;;6\nTotal;1;2;3\n',
    "sample,tissue,age,TP53,RPL3\na,liver,31,1,2\nb,lung,45,3,4\nc,,NA,5,6\n",
    '"" "x"\n"1" "TP53"\n"2" "MYC"\n',
    "# Tool\nGeneid\tChr\tStart\tLength\ta.bam\tb.bam\ng1\t1;1\t5;7\t9\t1\t2\ng2\t2\t3\t4\t5\t6\n",
    "#1.3\n2\t2\t1\t1\nid\tnote\ta\tb\ndose\tna\t1\t-666\ng1\tx\t1\t2\ng2\ty\t3\t4\n",
    '!Series_title\t"x"\n!Sample_geo_accession\t"a"\t"b"\n'
    '!Sample_characteristics_ch1\t"age: 4"\t"sex: F"\n!series_matrix_table_begin\n'
    '"ID_REF"\t"a"\t"b"\n"1_at"\t1.5\t2\n!series_matrix_table_end\n',
    "g1\t1\ng2\t2\ng3\t0\n__no_feature\t9\n",
    "N_unmapped\t9\t9\t9\ng1\t1\t0\t1\ng2\t2\t0\t2\n",
    "Name\tLength\tEffectiveLength\tTPM\tNumReads\ng1\t9\t8.5\t0.5\t1.000\ng2\t7\t6\t7.5\t0.000\n",
    "GO:1\tcell cycle\tTP53\tMYC\nGO:2\thttp://x\tCD4,1.0\n",
    "gene\nTP53\nMYC\n7157\n",
    "TP53\tGO:0000001, GO:0000002\nMYC\tGO:0000002\ng1\t\n",
    "term,name,gene\nko00010,a b,TP53\nko00010,a b,MYC\nko00020,c,7157\n",
    "#query\tseed\tevalue\tGOs\ng1\t316407.85674276\t0.0\tGO:0000001,GO:0000002\n# 1 query\n",
    "g1\t"
    + "0a" * 16
    + "\t9\tPfam\tPF1\tx\t1\t9\t0.0\tT\t1-1-2013\t-\t-\tGO:0000001(InterPro)\t-\n",
    "!gaf-version: 2.2\nDB\tP1\tTP53\tNOT\tGO:0000001\tx\tIDA\t\tP\t\ta|b\tgene\ttaxon:9\t1\tDB\n",
    "#tax_id\tGeneID\tGO_ID\tEvidence\tQualifier\n9606\t7157\tGO:0000001\tIEA\t-\n",
    "#tax_id\tGeneID\tSymbol\tLocusTag\tSynonyms\tdbXrefs\n"
    "9606\t7157\tTP53\t-\tp53\tMIM:1|Ensembl:g1\t17\t-\tx\ty\tTP53\t-\tO\t-\t20240101\t-\n",
    "case\tfile\tage\tcluster\ttreatment\nP-1\tx_a.bam\t'--\t1\tnull\nP-1\tx_b.bam\t4,5\t2\twt\n",
    "group\tdose\na\tNa\t1\t\nb\tK\t2\n",
]
# Long enough for the values to be compared. {} is the row's number, and # is a value.
LONG_TABLES = [
    ("gene,tss,Ctrl,Veh,Tx,mean,GC", "TP{}|{},{}00,#,#,#,#,0.{}"),
    ("id,a_count,a_FPKM,b_count,b_FPKM,c_count,c_FPKM", "g{},#,#.5,#,#.5,#,#.5"),
    ("id,a_x,a_y,b_x,b_y,c_x,c_y", "g{},#,0.#,#,0.#,#,0.#"),
    ("tracking_id,gene_short_name,a_FPKM,a_status,b_FPKM,b_status", "g{},-,#.1,OK,#,OK"),
    ("Majority protein IDs,Score,LFQ intensity a,LFQ intensity b,Reverse", "P{};Q1,#,#,0,"),
    ("Protein.Group,Genes,First.Protein.Description,a.raw,b.raw", "P{},RPL{},a b,#,"),
    ("PG.ProteinGroups,[1] a.PG.Quantity,[2] b.PG.Quantity", "P{},#,Filtered"),
    ("ID_REF,a,Detection Pval,b,Detection Pval", "ILMN_{},#,0.#,#,0.#"),
    ("id,Name,Description,GTEX-a,GTEX-b", "{},ENSG0000000000{}.1,RPL{},#,#"),
]
OPTIONS = {
    "genes_in": ["rows", "columns"],
    "columns": ["a*", "*_FPKM", "*"],
    "id_column": ["gene", "Name", "a"],
    "symbol_column": ["Description", "id", "b"],
    "missing": ["0", "x", "1,5"],
    "encoding": ["gbk"],
    "categorical": ["age", "dose"],
    "numeric": ["age", "tissue"],
}
MARKET = {
    "matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n2 3 3\n1 1 5\n2 1 1\n2 3 7\n",
    "features.tsv": "g1\tA\tGene Expression\ng2\tB\tAntibody Capture\n",
    "barcodes.tsv": "a\nb\nc\n",
}
TOKENS = [
    *'\t\t\n\n\r,,;;|  ""\'#!.-+_\0\ufeff\xa0é²٣０',
    *("", "", "NA", "inf", "1e999", "1,234", "1.234", "0", "01", "9" * 30, "9" * 5000, "-1"),
    *("gene", "sample", "x", "Length", "Total", "age", "__no_feature", "#1.2", "sep=;", "<html>"),
    *("a b", "2-Sep", "a", "TPM", "!series_matrix_table_end", "```"),
]


def mutated(text: str, rng: random.Random) -> str:
    for _ in range(rng.choice([1, 1, 2, 3, 5, 12])):
        parts = re.split(rng.choice([r"()", r"([\t,;\n<>\"])", r"(?<=\n)"]), text)
        at = rng.randrange(len(parts))
        action = rng.randrange(8)
        if action < 2:
            parts[at] = rng.choice(TOKENS)
        elif action == 2:
            parts.insert(at, rng.choice(TOKENS))
        elif action == 3:
            del parts[at : at + rng.choice([1, 2, 5, 1000])]
        elif action == 4:
            parts.insert(rng.randrange(len(parts)), parts[at] * rng.choice([1, 3]))
        elif action == 5:
            parts.insert(at, rng.choice(rng.choice(TEXTS).splitlines(keepends=True)))
        elif action == 6:
            parts = [part.replace(rng.choice("\t,;\n1"), rng.choice(TOKENS[:14])) for part in parts]
        else:
            parts = [rng.choice(TOKENS[:14]) + part for part in parts]
        text = "".join(parts)[:100_000]
    return text


def zipped(files: dict[str, Any]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def damaged(data: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(len(data) + 1)
    return data[:at] + rng.choice([b"", rng.randbytes(1) + data[at + 1 :]])


def saved(text: str, rng: random.Random) -> bytes:
    data = text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "utf-16-be", "cp1252"]), "replace")
    if rng.random() < 0.1:
        data = rng.choice([gzip.compress, bz2.compress, lzma.compress])(data)
    return damaged(data, rng) if rng.random() < 0.1 else data


def workbook_parts() -> dict[str, str]:
    book = openpyxl.Workbook()
    for row in (["gene", "a", 1005], ["TP53", 1.269, 2], ["RPL3", "NA", 4]):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def binary_files() -> list[bytes]:
    frame = pd.DataFrame({"a": [1.5, 2], "b": [3, 4]}, ["TP53", "RPL3"])
    with h5py.File(loom := io.BytesIO(), "w") as file:
        file["matrix"] = frame
        file["row_attrs/Gene"], file["col_attrs/CellID"] = list(frame.index), list(frame)
    saved_by_r = sorted(Path(__file__).parents[1].glob("tests/inputs/r/*.rds"))
    unpacked = [gzip.decompress(p.read_bytes()) for p in saved_by_r if p.read_bytes()[0] == 0x1F]
    return [frame.to_parquet(), loom.getvalue(), *unpacked]


def long_table(rng: random.Random) -> str:
    header, row = rng.choice(LONG_TABLES)
    rows = (row.replace("{}", str(n)) for n in range(1, 25))
    filled = (
        re.sub("#", lambda _, n=n: str(n * n + rng.randrange(9)), r) for n, r in enumerate(rows)
    )
    return "\n".join([header, *filled])


def write_case(
    folder: Path, workbook: dict[str, str], binary: list[bytes], rng: random.Random
) -> Path:
    path, kind = folder / "input", rng.random()
    if kind < 0.08:
        path.write_bytes(damaged(rng.choice(binary), rng))
    elif kind < 0.3:
        path.write_bytes(saved(mutated(long_table(rng), rng), rng))
    elif kind < 0.8:
        path.write_bytes(saved(mutated(rng.choice(TEXTS), rng), rng))
    elif kind < 0.83:
        name = rng.choice([*workbook, *["xl/worksheets/sheet1.xml"] * 20])
        path.write_bytes(zipped(workbook | {name: mutated(workbook[name], rng)}))
    else:
        texts = rng.choice([MARKET, dict.fromkeys(["a.txt", "b.txt"], rng.choice(TEXTS[7:10]))])
        name = rng.choice(list(texts))
        files = {key: text.encode() for key, text in texts.items()}
        files[name] = saved(mutated(texts[name], rng), rng)
        if kind < 0.87:
            path.write_bytes(rng.choice([zipped(files), damaged(zipped(files), rng)]))
        else:
            path.mkdir()
            for key, data in files.items():
                (path / key).write_bytes(data)
    return path


def readers(rng: random.Random) -> dict[str, Callable[[Path], object]]:
    names = rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 2]))
    options = {name: rng.choice(OPTIONS[name]) for name in names}
    ids = pd.Index(rng.choice([["a", "b"], ["a", "b"], ["P-1-01", "P-1-11"], ["g1", "g2", "g3"]]))

    def sheet(path: Path) -> object:
        settings = PrepareSettings(**options)
        read = inputs.read_sample_sheet(path, ids, settings, other_ids={"name": ids + "x"})
        return inputs.settled_types(read.table, settings, "the sheet")

    return {
        "matrix": lambda path: inputs.read_anndata(path, **options),
        "sheet": sheet,
        "list": inputs.read_gene_list,
        "gmt": inputs.read_gmt,
        "gene sets": lambda path: read_gene_sets(path, GENES),
        "annotations": lambda path: read_annotations(path, GENES),
        "gene map": lambda path: read_id_table(path, GENES),
        "positions": lambda path: read_positions(path, GENES),
        "fingerprint": inputs.fingerprint,
    }


class Hang(BaseException):
    """Not an Exception, so that no reader can take it for damage."""


def hang(*_: object) -> None:
    raise Hang


def outcome(read: Callable[[Path], object], path: Path) -> str:
    """Either "read", "refused", or the place of a fault."""
    signal.setitimer(signal.ITIMER_VIRTUAL, CASE_SECONDS)
    try:
        read(path)
    except InputError as error:
        cause = error.__cause__
        slip = isinstance(cause, LookupError | TypeError | AttributeError | NameError | Warning)
        if cause is not None and slip:
            last = traceback.extract_tb(cause.__traceback__)[-1]
            if Path(inputs.__file__).parent in Path(last.filename).parents:
                return f"hidden {type(cause).__name__} at {last.filename}:{last.lineno}"
        return "refused"
    except (Exception, Hang) as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [f for f in frames if Path(inputs.__file__).parent in Path(f.filename).parents][-1]
        return f"{type(error).__name__} at {last.filename}:{last.lineno}"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "read"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    workbook, binary = workbook_parts(), binary_files()
    inputs.read_anndata(pd.DataFrame([[1.0]]))  # imports, before warnings become errors
    warnings.simplefilter("error")
    signal.signal(signal.SIGVTALRM, hang)
    counts: Counter[str] = Counter()
    cases, deadline = 0, time.monotonic() + options.seconds
    while time.monotonic() < deadline:
        rng = random.Random(f"{options.seed} {cases}")
        with tempfile.TemporaryDirectory() as folder:
            path = write_case(Path(folder), workbook, binary, rng)
            for name, read in readers(rng).items():
                result = outcome(read, path)
                if result not in ("read", "refused") and not counts[result]:
                    content = path.read_bytes()[:300] if path.is_file() else "a folder"
                    print(f"case {cases}, {name}: {result}\n  {content!r}", flush=True)
                counts[result] += 1
        cases += 1
    read_count, refused = counts.pop("read", 0), counts.pop("refused", 0)
    print(
        f"{cases:,} inputs in {options.seconds:g} s ({time.process_time():.0f} s of processor "
        f"time): {read_count:,} reads, {refused:,} refusals, {counts.total():,} faults"
    )
    return int(bool(counts))


if __name__ == "__main__":
    raise SystemExit(main())
