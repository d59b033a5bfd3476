"""The names under which genes are shown."""

import pandas as pd


def shown_names(genes: pd.DataFrame) -> pd.Series:
    """For rows of `Results.modules`: the symbol where there is one, or else the id."""
    symbols = genes.get("symbol", genes["gene"]).astype(object)
    return symbols.where(symbols.notna() & (symbols != ""), genes["gene"])
