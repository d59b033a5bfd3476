"""The mathematics of the samplers and the simulator: no Dask, no files."""
