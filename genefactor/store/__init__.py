"""The only code that knows the layouts of the Zarr stores in OUT."""
