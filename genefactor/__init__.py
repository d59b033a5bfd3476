"""Gene co-expression modules from a distributed Bayesian factor model."""
