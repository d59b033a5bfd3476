"""The only source of covariances, correlations and direct pairs; and the chains' diagnostics."""
