"""Gene Ontology enrichment against GOATOOLS, on the 2019 release files.

python -m analysis.go_agreement [--source ../shared/data]

Both sides start from the same two files. Fifty k-means clusters of the colorectal cohort's genes
stand in for modules, so that the test does not depend on a fit.
"""

import argparse
import contextlib
import functools
import gzip
import io
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from goatools.anno.gaf_reader import GafReader
from goatools.anno.opts import AnnoOptions
from goatools.go_enrichment import GOEnrichmentStudy
from goatools.obo_parser import GODag
from scipy.stats import fisher_exact
from sklearn.cluster import KMeans

from analysis.verdict import verdict
from genefactor.gene_sets import GeneSets
from genefactor.stages.enrich.collection import load_collection
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.enrich.stage import enrich

MODULES = 50
COMPARED_MODULES = 5  # GOATOOLS takes many seconds for each
TOLERANCE = 1e-6
MOST_SECONDS = 15


def cluster_genes(cohort: ad.AnnData) -> np.ndarray:
    standardised = (cohort.X - cohort.X.mean(axis=0)) / cohort.X.std(axis=0)
    return KMeans(MODULES, n_init=1, random_state=0).fit_predict(standardised.T) + 1


def goatools_study(obo: Path, gaf: Path, genes: pd.Index) -> GOEnrichmentStudy:
    with tempfile.TemporaryDirectory() as folder:
        plain = [Path(folder) / path.stem for path in (obo, gaf)]
        for packed, unpacked in zip((obo, gaf), plain, strict=True):
            unpacked.write_bytes(gzip.decompress(packed.read_bytes()))
        graph = GODag(str(plain[0]), optional_attrs={"relationship"}, prt=None)
        reader = GafReader(str(plain[1]))
    terms = defaultdict(set)
    for row in reader.reduce_annotations(reader.associations, AnnoOptions(reader.evobj)):
        if row.DB_Symbol in genes and row.GO_ID in graph:
            terms[row.DB_Symbol].add(graph[row.GO_ID].id)
    return GOEnrichmentStudy(
        set(terms), dict(terms), graph, relationships={"part_of"}, methods=["bonferroni"]
    )


def as_modules(labels: np.ndarray) -> GeneSets:
    return GeneSets.from_labels("module", labels, np.empty((0, labels.max())))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path(__file__).parents[2] / "shared/data")
    source = parser.parse_args().source
    obo, gaf = source / "go" / "go_2019.obo.gz", source / "go" / "goa_human_2019.gaf.gz"
    cohort = ad.read_h5ad(source / "cohorts" / "tcga_coadread_log2.h5ad")
    genes, modules = cohort.var_names, cluster_genes(cohort)

    start, cpu_start = time.perf_counter(), time.process_time()
    files = {"obo": str(obo), "annotations": str(gaf)}
    enrich(load_collection(EnrichSettings(**files), genes, None), as_modules(modules))
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    print(f"{MODULES} modules, parsing included: {seconds:.1f} s ({cpu_seconds:.1f} s of CPU)")

    collection = load_collection(EnrichSettings(**files, term_size=(1, len(genes))), genes, None)
    (go,) = collection.sources
    our_sizes = pd.Series(np.diff(go.members.indptr), go.terms["term"])
    chosen = np.where(modules <= COMPARED_MODULES, modules, 0)
    ours = enrich(collection, as_modules(chosen), most_rows=sys.maxsize).table.set_index(
        ["module", "term"]
    )

    with contextlib.redirect_stdout(io.StringIO()):
        study = goatools_study(obo, gaf, genes)
        study.pval_obj.calc_pvalue = one_sided
        records = [
            (module, r.GO, r.study_count, r.pop_count, r.p_uncorrected)
            for module in range(1, COMPARED_MODULES + 1)
            for r in study.run_study(set(genes[modules == module]) & study.pop, prt=None)
        ]
    theirs = pd.DataFrame(records, columns=["module", "term", "overlap", "size", "p_value"])
    their_sizes = theirs.groupby("term")["size"].first()
    theirs = theirs[theirs["overlap"] > 0].set_index(["module", "term"])

    other_sizes = int((our_sizes.sub(their_sizes, fill_value=0) != 0).sum())
    other_overlaps = int((ours["overlap"].sub(theirs["overlap"], fill_value=0) != 0).sum())
    error = (ours["p_value"] / theirs["p_value"] - 1).abs().max()
    print(f"background: {go.members.shape[1]:,} genes, and {study.pop_n:,} in GOATOOLS")
    print(f"term sizes that differ: {other_sizes} of {len(our_sizes):,}")
    print(f"overlaps that differ: {other_overlaps} of {len(ours):,}")
    print(f"largest relative difference of p-values: {error:.1e}")
    passed = other_sizes == other_overlaps == 0 and error < TOLERANCE and cpu_seconds < MOST_SECONDS
    return verdict({f"agrees with GOATOOLS, within {MOST_SECONDS} s": passed})


@functools.cache
def one_sided(overlap: int, module: int, term: int, background: int) -> float:
    """GOATOOLS calls SciPy's Fisher test two-sided, which also counts depletion."""
    outside = term - overlap
    table = [[overlap, module - overlap], [outside, background - module - outside]]
    return fisher_exact(table, alternative="greater").pvalue


if __name__ == "__main__":
    sys.exit(main())
