"""The edges and modules that several finished runs share, and what is specific to each."""
