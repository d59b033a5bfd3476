"""Runs the samplers on dask.distributed."""
