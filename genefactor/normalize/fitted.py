"""Everything that was learned in preparing one matrix, and is reused on new samples."""

from dataclasses import dataclass

import numpy as np

from genefactor.normalize.design import Design
from genefactor.normalize.noise import NoiseTrend, evened
from genefactor.normalize.survey import Kind
from genefactor.normalize.transform import Transform


@dataclass(frozen=True)
class Adjustment:
    """What is taken out of the centred values. Genes are in stored order."""

    effects: np.ndarray  # of the basis's constant and covariate columns x genes
    noise: NoiseTrend | None
    limits: np.ndarray  # the largest size of each gene's weighted residuals; empty for no limit
    evened_effects: np.ndarray  # what those columns explain after `noise` and `limits`, or empty
    pc_weights: np.ndarray  # genes x PCs: residuals times these are the PCs' scores
    pc_effects: np.ndarray  # PCs x genes

    def residuals(
        self, centred: np.ndarray, basis: np.ndarray, multipliers: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """Adjust samples x the genes in `present`, given their rows of the basis (less PCs)."""
        values = centred - basis @ self.effects[:, present]
        if len(self.evened_effects):
            limits = self.limits[present] if self.limits.size else self.limits
            values = evened(values, multipliers, self.noise, limits)
            values -= basis @ self.evened_effects[:, present]
        if len(self.pc_effects):
            weights, effects = self.pc_weights[present], self.pc_effects[:, present]
            # effects @ weights is the identity with every gene, and corrects for absent ones.
            values -= values @ weights @ np.linalg.pinv(effects @ weights) @ effects
        return values


@dataclass(frozen=True)
class Normalization:
    """The fitted normalisation. Means and scales are in the gene table."""

    kind: Kind
    largest: float  # the largest absolute raw value
    transform: Transform
    ranked: bool
    design: Design
    adjustment: Adjustment
