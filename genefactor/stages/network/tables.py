"""The tables of genes, edges and gene sets."""

from dataclasses import replace

import numpy as np
import pandas as pd

from genefactor.gene_sets import GeneSets, shown_names, table_name
from genefactor.stages.declaration import Run
from genefactor.stages.network.cautions import mean_expression
from genefactor.stages.network.positions import with_loci
from genefactor.store.network import ENRICHMENT, NETWORK, TRAIT_TESTS
from genefactor.tables import Column, Table, for_each_kind

_HUBS, _TOP_GENES = 5, 10
SYMBOL = Column("symbol", str, "Where the input, `--gene-map` or `--organism` gives one", True)


def _genes(run: Run, _: Table) -> pd.DataFrame:
    submodules = run.part(NETWORK, "submodules")
    table = pd.concat([run.genes, run.store(NETWORK).table("modules")], axis=1)
    return table if submodules is None else table.assign(submodule=submodules["submodule"])


def _edges(run: Run, _: Table) -> pd.DataFrame:
    table = run.store(NETWORK).table("edges")
    ends = {end: table.pop(end).to_numpy() for end in "ab"}
    for name, column in run.genes.items():
        for end, rows in ends.items():
            table[f"{name}_{end}"] = column.to_numpy(object)[rows]
    return table


def _membership(run: Run, _: Table) -> pd.DataFrame:
    values, genes = run.store(NETWORK).array("membership"), pd.Index(run.genes["gene"])
    return pd.DataFrame(values, genes, run.sets["module"].names, copy=False)


def _scores(run: Run, table: Table) -> pd.DataFrame:
    sets = run.sets[table.kind]
    return pd.DataFrame(sets.scores, run.expression.samples.index, sets.names, copy=False)


def _programs(run: Run, table: Table) -> pd.DataFrame:
    if (members := run.part(NETWORK, "programs")) is None:
        return table.empty()
    return members.assign(**run.genes.iloc[members["gene"]].reset_index(drop=True))


def _summary(run: Run, table: Table) -> pd.DataFrame:
    sets, genes = run.sets[table.kind], run.tables["modules"]
    found = {"module": _of_modules, "submodule": _of_submodules, "program": _of_programs}

    def stored(store: str, part: str, column: str) -> list[str]:
        values = run.part(store, table_name(sets.kind, part))
        return [""] * len(sets) if values is None else values[column].tolist()

    loci = stored(NETWORK, "notes", "locus")
    both = stored(NETWORK, "notes", "caution"), stored(TRAIT_TESTS, "cautions", "caution")
    texts = {
        "label": with_loci(stored(ENRICHMENT, "labels", "label"), loci),
        "locus": loci,
        "caution": ["; ".join(filter(None, each)) for each in zip(*both, strict=True)],
    }
    summary = found[sets.kind](sets, genes).join(pd.DataFrame(texts, dtype=object))
    return summary.assign(mean_expression=mean_expression(sets, run.expression))


def _of_modules(_: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    genes = genes[genes["module"] > 0].sort_values(["module", "hub_rank"])
    genes = genes.assign(squared=genes["membership"] ** 2, shown=shown_names(genes))
    return genes.groupby("module", as_index=False).agg(
        size=("gene", "size"),
        core_size=("core", "sum"),
        confidence=("confidence", "mean"),
        variance_explained=("squared", "mean"),
        hubs=("shown", lambda names: ", ".join(names[:_HUBS])),
    )


def _of_submodules(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    modules = genes["module"].to_numpy()
    homes = [np.bincount(modules[sets.ranked(number)[0]]).argmax() for number in sets.numbers]
    columns = {"size": sets.sizes, "module": np.array(homes, np.int64)}
    return pd.DataFrame({"submodule": sets.numbers, **columns, "hubs": _first(sets, genes, _HUBS)})


def _of_programs(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "size": sets.sizes,
        "variance_explained": (sets.weights**2).sum(axis=0) / len(genes),
        "top_genes": _first(sets.rising, genes, _TOP_GENES),
    }
    return pd.DataFrame({"program": sets.numbers, **columns})


def _first(sets: GeneSets, genes: pd.DataFrame, count: int) -> pd.Series:
    names = shown_names(genes).to_numpy(object)
    lists = [", ".join(names[sets.ranked(number)[0][:count]]) for number in sets.numbers]
    return pd.Series(lists, dtype=object)


_SIZE = Column("size", int, "Its number of genes")
_FIRST_HUBS = Column("hubs", str, "Its first five hubs")
OF_EVERY_SET = (
    Column("label", str, "Its locus and its best significant terms, if any"),
    Column("locus", str, "Where over half of its genes lie, such as `8q` or `20q13`; else empty"),
    Column("mean_expression", float, "Of its genes, on the normalised scale"),
    Column("caution", str, "Empty, or any of `faint`, `outlier`, `depth` and `batch`"),
)
_SUMMARY = Table("summary", "module_summary.tsv", "Module", build=_summary, role="summary")

TABLES = (
    Table(
        "modules",
        "modules.tsv",
        "Analysed gene",
        (
            Column("gene", str, "Its id"),
            Column("module", int, "1 is the largest; 0 is no module"),
            Column("membership", float, "Correlation with its module's eigengene (WGCNA's kME)"),
            Column("confidence", float, "How often it stays with its module in rebuilt networks"),
            Column("hub_rank", int, "1 for the module's first hub; 0 outside modules"),
            Column("core", int, "1 for the tight part of a module, else 0"),
            SYMBOL,
            Column("submodule", int, "1 is the largest; 0 is none"),
        ),
        build=_genes,
    ),
    Table(
        "edges",
        "edges.tsv.gz",
        "Edge",
        (
            Column("gene_a", str, "One gene; each pair appears once"),
            Column("gene_b", str, "The other"),
            Column("correlation", float, "The posterior estimate of `--measure`"),
            Column("lower", float, "The lower end of its 95% interval"),
            Column("upper", float, "The upper end"),
            Column("probability", float, "That it exceeds `--threshold`"),
            Column("pearson", float, "The sample correlation of the prepared values"),
            Column("source", str, "`factor`, or `direct` for a pair that no factor explains"),
            Column("weight", float, "The similarity that the clustering used"),
            replace(SYMBOL, name="symbol_a"),
            replace(SYMBOL, name="symbol_b"),
        ),
        build=_edges,
    ),
    replace(
        _SUMMARY,
        columns=(
            Column("module", int, "Its number"),
            _SIZE,
            Column("core_size", int, "Its number of core genes"),
            Column("confidence", float, "The mean over its genes; below 0.5 it is unstable"),
            Column("variance_explained", float, "Of its genes, by the eigengene"),
            _FIRST_HUBS,
            *OF_EVERY_SET,
        ),
    ),
    replace(
        _SUMMARY,
        name="submodules",
        file="submodules.tsv",
        rows="Submodule",
        kind="submodule",
        columns=(
            Column("submodule", int, "Its number"),
            _SIZE,
            Column("module", int, "The module that holds most of it, or 0"),
            _FIRST_HUBS,
            *OF_EVERY_SET,
        ),
    ),
    replace(
        _SUMMARY,
        name="program_summary",
        file="program_summary.tsv",
        rows="Program",
        kind="program",
        columns=(
            Column("program", int, "1 explains the most"),
            _SIZE,
            Column("variance_explained", float, "Of all standardised genes, through its members"),
            Column("top_genes", str, "Its ten rising genes of most weight"),
            *OF_EVERY_SET,
        ),
    ),
    Table(
        "programs",
        "programs.tsv",
        "Program and member",
        (
            Column("program", int, "Its number"),
            Column("gene", str, "The member's id"),
            Column("weight", float, "Negative for a gene that falls as the program rises"),
            Column("probability", float, "That the weight has this sign"),
            SYMBOL,
        ),
        build=_programs,
    ),
    Table(
        "membership",
        "membership.tsv.gz",
        "Gene, with its correlation with each eigengene",
        build=_membership,
        index="gene",
    ),
    *for_each_kind(
        Table(
            "scores",
            "scores.tsv",
            "Sample, with each {kind}'s score",
            build=_scores,
            index="sample",
        ),
        {"module": "eigengenes"},
    ),
)
