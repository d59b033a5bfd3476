"""From a user's matrix to `expression.zarr`: select, normalise, filter, adjust and partition."""

from genefactor.stages.prepare.stage import prepare

__all__ = ["prepare"]
