"""Simulated data whose truth is known."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from genefactor.api.command import command
from genefactor.errors import InputError
from genefactor.model.simulate import dense_design, paper_design, planted_modules
from genefactor.pipeline.config import with_config
from genefactor.pipeline.workspace import Location, as_path, explained_os_errors
from genefactor.settings.general import SimulateSettings
from genefactor.store.h5ad import save_h5ad
from genefactor.store.sealed import replacing

if TYPE_CHECKING:
    from anndata import AnnData


@command
def simulate(
    *,
    samples: int | None = None,
    genes: int | None = None,
    factors: int | None = None,
    design: str | None = None,
    seed: int | None = None,
    config: Location | None = None,
) -> AnnData:
    """Gaussian data with the covariance `L @ L.T + diag(noise)`.

    Parameters
    ----------
    {options}

    Returns
    -------
    AnnData
        With L in `varm["loadings"]`, and `noise` and `module` (0 for none) in `var`.

    Examples
    --------
    >>> import genefactor as gf
    >>> gf.simulate(samples=60, genes=100, factors=2).varm["loadings"].shape
    (100, 2)
    """
    given: dict[str, Any] = {
        "samples": samples,
        "genes": genes,
        "factors": factors,
        "design": design,
        "seed": seed,
    }
    settings = SimulateSettings.select(with_config("simulate", given | {"config": config}))
    from anndata import AnnData  # slow to import

    rng, genes, factors = np.random.default_rng(settings.seed), settings.genes, settings.factors
    if settings.design == "modules":
        truth = planted_modules(rng, genes, [max(4 * genes // (5 * factors), 1)] * factors)
    else:
        truth = (paper_design if settings.design == "paper" else dense_design)(rng, genes, factors)
    var = pd.DataFrame({"noise": truth.noise, "module": truth.modules}, _numbered("gene", genes))
    obs = pd.DataFrame(index=_numbered("sample", settings.samples))
    return AnnData(truth.sample(rng, settings.samples), obs, var, varm={"loadings": truth.loadings})


def _numbered(word: str, count: int) -> pd.Index:
    width = len(str(count))
    return pd.Index([f"{word}_{number:0{width}d}" for number in range(1, count + 1)], dtype=object)


def write_simulation(out: Location, overwrite: bool = False, **options: Any) -> str:
    """Simulate into an .h5ad file, and say what it holds."""
    path = as_path(out)
    if path.suffix != ".h5ad":
        raise InputError(f"{path} must be named *.h5ad: simulated data are written as AnnData.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    data = simulate(**options)
    with explained_os_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as aside:
            save_h5ad(data, aside)
    return (
        f"Wrote {data.n_obs:,} samples x {data.n_vars:,} genes to {path}. The covariance is "
        "L L' + diag(noise), with L in varm['loadings'] and the noise in var."
    )
