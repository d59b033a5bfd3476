"""Every option, declared once. Imports nothing heavy: `--help` loads it."""

from genefactor.settings.compare import CompareSettings
from genefactor.settings.consensus import ConsensusSettings, LevelSettings
from genefactor.settings.declaration import Settings
from genefactor.settings.enrich import NAMESPACES, EnrichSettings
from genefactor.settings.figures import FigureSettings
from genefactor.settings.fit import PRIORS, FitSettings
from genefactor.settings.network import BULK_THRESHOLD, NetworkSettings
from genefactor.settings.prepare import (
    GENES_PER_GROUP,
    NORMALIZATIONS,
    SINGLE_CELL_TOP_GENES,
    PrepareSettings,
)
from genefactor.settings.reading import ReadSettings
from genefactor.settings.resources import READER_MEMORY, Resources
from genefactor.settings.simulate import SimulateSettings
from genefactor.settings.traits import TraitSettings

SIGNIFICANT = 0.05  # the FDR up to which a term or a trait is reported as a finding

# The options that each command, and the function of its name, takes.
COMMANDS: dict[str, tuple[type[Settings], ...]] = {
    "run": (
        PrepareSettings,
        LevelSettings,
        FitSettings,
        NetworkSettings,
        TraitSettings,
        EnrichSettings,
        Resources,
    ),
    "prepare": (PrepareSettings, Resources),
    "fit": (PrepareSettings, FitSettings, Resources),
    "network": (NetworkSettings, TraitSettings, Resources),
    "traits": (TraitSettings, Resources),
    "enrich": (EnrichSettings, Resources),
    "report": (Resources,),
    "figures": (FigureSettings, Resources),
    "compare": (CompareSettings, Resources),
    "consensus": (ConsensusSettings, EnrichSettings, Resources),
    "simulate": (SimulateSettings,),
}

__all__ = [
    "BULK_THRESHOLD",
    "COMMANDS",
    "GENES_PER_GROUP",
    "NAMESPACES",
    "NORMALIZATIONS",
    "PRIORS",
    "READER_MEMORY",
    "SIGNIFICANT",
    "SINGLE_CELL_TOP_GENES",
    "CompareSettings",
    "ConsensusSettings",
    "EnrichSettings",
    "FigureSettings",
    "FitSettings",
    "LevelSettings",
    "NetworkSettings",
    "PrepareSettings",
    "ReadSettings",
    "Resources",
    "Settings",
    "SimulateSettings",
    "TraitSettings",
]
