"""Cut the package's table of human genes from a full one.

    python -m analysis.make_positions ../shared/data/sets/human_gene_positions_grch38.tsv.gz

The source has a row for each gene, with `symbol`, `ensembl`, `chromosome`, `start` and `band`.
"""

import gzip
import sys

import pandas as pd

from genefactor.stages.network.positions import HUMAN_GENES

CREDIT = (
    "# Human genes on GRCh38. Ids and positions: Ensembl 109 (no restrictions on use).\n"
    "# Bands: NCBI Gene, through Bioconductor's org.Hs.eg.db 3.16 (Artistic-2.0).\n"
)


def main() -> None:
    full = pd.read_csv(sys.argv[1], sep="\t", dtype={"chromosome": str})
    full = full.sort_values(["chromosome", "start"], kind="stable")
    band = full["band"].str.extract(r"([pq][\d.]+)")[0].groupby(full["chromosome"]).ffill()
    table = full[["symbol", "chromosome"]].assign(
        ensembl=full["ensembl"].str.removeprefix("ENSG").astype(int),
        kilobases=full["start"] // 1000,
        band=band,
    )
    text = CREDIT + table.to_csv(sep="\t", index=False)
    HUMAN_GENES.write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
