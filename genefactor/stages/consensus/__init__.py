"""The edges and modules that several finished runs share, and what is specific to each."""

from genefactor.stages.consensus.specific import Sharing
from genefactor.stages.consensus.stage import SharedNetwork, find_consensus

__all__ = ["SharedNetwork", "Sharing", "find_consensus"]
