"""From a user's matrix to `expression.zarr`: select, normalise, filter, adjust and partition."""
