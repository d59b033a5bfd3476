"""Gene sets and genes against sample annotations: trait tests, and warnings about confounders."""
