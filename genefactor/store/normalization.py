"""The layout of `expression.zarr/normalization`: what takes new samples to the stored scale."""

from dataclasses import asdict
from typing import Any

import numpy as np
import zarr

from genefactor.normalize.fitted import Adjustment, Covariate, Design, NoiseTrend, Normalization
from genefactor.normalize.recoding import Recoding
from genefactor.normalize.survey import Scale
from genefactor.normalize.transform import Transform
from genefactor.store.arrays import put_array, read

_ADJUSTMENT_ARRAYS = ("effects", "limits", "evened_effects", "pc_weights", "pc_effects")


def put_normalization(root: zarr.Group, fitted: Normalization) -> None:
    """Store the fitted normalisation as the subgroup `normalization`."""
    transform, adjustment = fitted.transform, fitted.adjustment
    attributes: dict[str, Any] = {
        "kind": fitted.kind.name,
        "largest": fitted.largest,
        "layer": fitted.layer,
        "recoding": asdict(fitted.recoding),
        "log_base": transform.log_base,
        "scaling": transform.scaling,
        "target": transform.target,
        "pearson": transform.pearson,
        "ranked": fitted.ranked,
        "noise": adjustment.noise and asdict(adjustment.noise),
        "covariates": [asdict(covariate) for covariate in fitted.design.covariates],
    }
    group = root.create_group("normalization", attributes=attributes)
    put_array(group, "library_genes", transform.genes)
    put_array(group, "reference", transform.reference)
    put_array(group, "rotation", fitted.design.rotation)
    put_array(group, "pc_shifts", adjustment.pc_shifts)
    for name in _ADJUSTMENT_ARRAYS:
        put_array(group, name, getattr(adjustment, name))


def get_normalization(group: Any) -> Normalization:
    """What `put_normalization` stored in `group`."""
    about = group.attrs
    noise = about["noise"]
    covariates = tuple(
        Covariate(c["name"], c["levels"] and tuple(c["levels"]), tuple(c["centre"]))
        for c in about["covariates"]
    )
    return Normalization(
        kind=Scale[about["kind"]],
        largest=about["largest"],
        layer=about.get("layer"),
        recoding=Recoding(**about.get("recoding", {})),
        transform=Transform(
            log_base=about["log_base"],
            scaling=about["scaling"],
            target=about["target"],
            genes=read(group["library_genes"]),
            reference=read(group["reference"]),
            pearson=about.get("pearson", False),
        ),
        ranked=about["ranked"],
        design=Design(covariates, read(group["rotation"])),
        adjustment=Adjustment(
            noise=noise and NoiseTrend(tuple(noise["coefficients"]), noise["low"], noise["high"]),
            pc_shifts=read(group["pc_shifts"]) if "pc_shifts" in group else np.empty((0, 0)),
            **{name: read(group[name]) for name in _ADJUSTMENT_ARRAYS},
        ),
    )
