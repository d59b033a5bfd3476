"""--genes and the dropped genes, where only a gene map knows the symbols."""

import pandas as pd
import pytest

import genefactor as gf
from tests.support import RUN


@pytest.mark.usefixtures("without_files")
def test_a_gene_map_names_listed_and_dropped_genes(tmp_path):
    data = gf.simulate(samples=40, genes=40, factors=2)
    data.var_names = [f"ENSG{number:011}" for number in range(40)]
    symbols = [f"SYM{number}A" for number in range(40)]
    names = tmp_path / "names.tsv"
    pd.DataFrame({"gene_id": data.var_names, "symbol": symbols}).to_csv(
        names, sep="\t", index=False
    )
    with pytest.raises(gf.InputError, match="--gene-map"):
        gf.run(data, tmp_path / "out", genes=symbols[:30], **RUN)
    results = gf.run(data, tmp_path / "out", genes=symbols[:30], gene_map=names, **RUN)
    assert results.modules["symbol"].tolist() == symbols[:30]
    assert results.dropped_genes["symbol"].tolist() == symbols[30:]
