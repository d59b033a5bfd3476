"""Everything that was learned in preparing one matrix, and is reused on new samples."""

from dataclasses import dataclass

import numpy as np

from genefactor.normalize.design import Design
from genefactor.normalize.survey import Kind
from genefactor.normalize.transform import Transform


@dataclass(frozen=True)
class Normalization:
    """The fitted normalisation, in stored gene order. Means and scales are in the gene table."""

    kind: Kind
    largest: float  # the largest absolute raw value
    transform: Transform
    ranked: bool
    design: Design
    covariate_effects: np.ndarray  # the design's rank x genes
    pc_weights: np.ndarray  # genes x PCs: residuals times these are the PCs' scores
    pc_effects: np.ndarray  # PCs x genes

    def residuals(
        self, centred: np.ndarray, coordinates: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """Remove covariates and PCs from the centred values of the genes in `present`."""
        if coordinates.shape[1]:
            centred = centred - coordinates @ self.covariate_effects[:, present]
        if len(self.pc_effects):
            weights, effects = self.pc_weights[present], self.pc_effects[:, present]
            # effects @ weights is the identity with every gene, and corrects for absent ones.
            centred = centred - centred @ weights @ np.linalg.pinv(effects @ weights) @ effects
        return centred
