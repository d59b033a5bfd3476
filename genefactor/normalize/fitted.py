"""Everything that was learned in preparing one matrix, and is reused on new samples."""

from dataclasses import dataclass

import numpy as np

from genefactor.normalize.blocks import zero_filled
from genefactor.normalize.design import Design
from genefactor.normalize.noise import NoiseTrend, evened
from genefactor.normalize.recoding import Recoding
from genefactor.normalize.survey import Scale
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
    # Over a gene's observed samples the PCs are not orthogonal to the covariates, so fitting them
    # changes the covariates' effects by this much. Empty without gaps.
    pc_shifts: np.ndarray

    def residuals(
        self, centred: np.ndarray, basis: np.ndarray, multipliers: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """Adjust samples x the genes in `present`, given their rows of the basis (less PCs).

        A missing value gets no residual.
        """
        kept = ~np.isnan(centred)
        values = zero_filled(centred) - basis @ self.effects[:, present]
        values *= kept
        if len(self.evened_effects):
            limits = self.limits[present] if self.limits.size else self.limits
            values = evened(values, multipliers, self.noise, limits)
            values -= kept * (basis @ self.evened_effects[:, present])
        if len(self.pc_effects):
            weights, effects = self.pc_weights[present], self.pc_effects[:, present]
            # The identity with every gene; otherwise it makes up for the absent ones.
            for_absent = np.linalg.pinv(effects @ weights) @ (self.pc_effects @ self.pc_weights)
            values -= kept * (values @ weights @ for_absent @ effects)
        if len(self.pc_shifts):
            values -= kept * (basis @ self.pc_shifts[:, present])
        return values


@dataclass(frozen=True)
class Normalization:
    """The fitted normalisation. Means and scales are in the gene table."""

    kind: Scale
    largest: float  # the largest absolute raw value
    layer: str | None  # the one that was chosen in place of a scaled X
    recoding: Recoding
    transform: Transform
    ranked: bool
    design: Design
    adjustment: Adjustment
