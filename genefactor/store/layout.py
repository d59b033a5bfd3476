"""The names of what genefactor keeps in an output folder."""

EXPRESSION_STORE = "expression.zarr"
POSTERIOR_STORE = "posterior.zarr"
NETWORK_STORE = "network.zarr"
STORES = (EXPRESSION_STORE, POSTERIOR_STORE, NETWORK_STORE)
RECORD = "run.json"
REPORT = "report.html"
FIGURES = "figures"
