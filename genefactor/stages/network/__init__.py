"""From draws to edges, modules and eigengenes."""

from genefactor.stages.network.stage import Network, build_network

__all__ = ["Network", "build_network"]
