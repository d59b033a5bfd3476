"""Public files as other tools wrote them, against shapes and sums worked out independently."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from genefactor.errors import InputError
from genefactor.inputs import open_matrix, read_anndata


def test_every_file_has_its_expected_content_or_refusal(shared_data):
    folder = shared_data / "formats"
    table = pd.read_csv(folder / "expected.tsv", sep="\t", dtype=str, keep_default_na=False)
    assert len(table) > 20
    for row in table.itertuples():
        if row.refusal_contains:
            with pytest.raises(InputError, match=row.refusal_contains):
                read_anndata(folder / row.file)
            continue
        data = read_anndata(folder / row.file)
        values = data.X.toarray() if sparse.issparse(data.X) else data.X
        assert data.shape == (int(row.n_samples), int(row.n_genes)), row.file
        assert np.nansum(values, dtype=float) == pytest.approx(float(row.sum), rel=1e-10), row.file
        assert np.isnan(values).sum() == int(row.n_missing), row.file
        assert data.var_names[0] == row.first_gene, row.file
        assert row.first_sample in ("", data.obs_names[0]), row.file
        if row.first_symbol:
            assert data.var["symbol"].iloc[0] == row.first_symbol, row.file


@pytest.mark.parametrize("name", ["anndata_v0.7.0.h5ad", "anndata_v0.7.8.zarr.zip"])
def test_old_files_give_their_raw_matrix_and_categories(shared_data, name):
    data = read_anndata(shared_data / "formats" / name, layer="raw")
    assert data.shape == (30, 40)
    assert isinstance(data.obs["obs_cat"].dtype, pd.CategoricalDtype)


def test_10x_hdf5_equals_matrix_market(shared_data):
    one, other = (read_anndata(shared_data / "formats" / n) for n in ("10x_v3.h5", "10x_v3_mtx"))
    assert (one.X != other.X).nnz == 0


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_a_cohort_with_gaps_and_a_repeated_symbol_reads_as_anndata_reads_it(shared_data):
    path = shared_data / "cohorts" / "tcga_coadread_rsem_tenth.h5ad"
    with open_matrix(path) as matrix:
        np.testing.assert_array_equal(
            np.vstack(list(matrix.row_blocks(100))), anndata.read_h5ad(path).X
        )
        assert any("repeats 1 gene ids" in warning for warning in matrix.warnings)
