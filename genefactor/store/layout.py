"""The names of what genefactor keeps in an output folder."""

EXPRESSION_STORE = "expression.zarr"
POSTERIOR_STORE = "posterior.zarr"
NETWORK_STORE = "network.zarr"
STORES = (EXPRESSION_STORE, POSTERIOR_STORE, NETWORK_STORE)
RECORD = "run.json"
REPORT = "report.html"
FIGURES = "figures"


def module_name(module: int) -> str:
    """A module's name in column headers and file names."""
    return f"module_{module:03d}"
