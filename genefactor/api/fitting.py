"""`prepare` and `fit`: the stages up to the posterior."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from genefactor.api.command import calling, command
from genefactor.api.types import Conditions, Data, Location, Names
from genefactor.errors import InputError
from genefactor.pipeline import commands
from genefactor.pipeline.commands import Call
from genefactor.pipeline.workspace import as_path
from genefactor.posterior.public import Posterior
from genefactor.progress import Listener
from genefactor.settings import FitSettings, PrepareSettings
from genefactor.settings.config import with_config
from genefactor.store.layout import EXPRESSION_STORE

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame


@command
def prepare(
    source: Data,
    out: Location,
    *,
    samples: Location | DataFrame | None = None,
    layer: str | None = None,
    genes_in: str | None = None,
    columns: Names = (),
    id_column: str | None = None,
    symbol_column: str | None = None,
    missing: Names = (),
    encoding: str | None = None,
    categorical: Names = (),
    numeric: Names = (),
    normalize: str = "auto",
    top_genes: int | None = None,
    genes: Location | Iterable[str] | None = None,
    covariate: Names = (),
    drop_incomplete: bool = False,
    remove_pcs: int = 0,
    keep: Conditions = (),
    exclude: Names = (),
    aggregate: Names = (),
    groups: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int = 0,
    overwrite: bool = False,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Path:
    """Read, check, normalise and partition a matrix, without fitting it.

    Parameters
    ----------
    source : path, AnnData or DataFrame
        The expression matrix. An AnnData may be backed; a DataFrame is samples x genes. It is not
        changed.
    out : path
        The output folder.
    {options}

    Returns
    -------
    Path
        The output folder, for `fit`.

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> gf.prepare(data, "prepared", top_genes=80).name
    'prepared'
    """
    with calling(locals()) as call:
        commands.prepare(source, call)
    return as_path(out)


@command
def fit(
    source: Data | None = None,
    *,
    out: Location | None = None,
    samples: Location | DataFrame | None = None,
    layer: str | None = None,
    genes_in: str | None = None,
    columns: Names = (),
    id_column: str | None = None,
    symbol_column: str | None = None,
    missing: Names = (),
    encoding: str | None = None,
    categorical: Names = (),
    numeric: Names = (),
    normalize: str = "auto",
    top_genes: int | None = None,
    genes: Location | Iterable[str] | None = None,
    covariate: Names = (),
    drop_incomplete: bool = False,
    remove_pcs: int = 0,
    keep: Conditions = (),
    exclude: Names = (),
    aggregate: Names = (),
    groups: int | None = None,
    model: str = "joint",
    prior: str = "horseshoe",
    factors: int | str = "auto",
    iterations: int | str = "auto",
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int = 1,
    rho: float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int = 0,
    overwrite: bool = False,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Posterior:
    """Fit the factor model: to a matrix, which is prepared first, or to a prepared folder.

    If the folder had modules, they are found again from the new fit, with the same options.

    Parameters
    ----------
    source : path, AnnData or DataFrame
        The expression matrix, as for `run`. Or else the output folder of `prepare` or `run`, which
        may also be given as `out` instead. Options that are not given then stay those of its fit.
    out : path, optional
        A folder that keeps the fit. By default it lives in a temporary one for as long as the
        result does. A cluster on other machines needs a folder that they all see.
    {options}

    Returns
    -------
    Posterior

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> gf.fit(data, factors=4, iterations=40).correlation().shape
    (100, 100)
    """
    with calling(locals()) as call, ExitStack() as on_error:
        if source is None or (out is None and _is_prepared(source)):
            return Posterior(commands.fit(_in_prepared_folder(source, call, config)))
        if out is None:
            call = replace(call, out=tempfile.mkdtemp(prefix="genefactor-"))
            on_error.callback(shutil.rmtree, call.out, ignore_errors=True)
        fitted = commands.prepare_and_fit(source, call)
        weakref.finalize(fitted, on_error.pop_all().close)
    return Posterior(fitted)


def _is_prepared(source: Data) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.exists(  # noqa: PTH110  (never raises)
        Path(os.path.expanduser(source), EXPRESSION_STORE)  # noqa: PTH111
    )


def _in_prepared_folder(source: Any, call: Call, config: Location | None) -> Call:
    """The call, for a folder that needs no preparing. A config file may serve other stages too."""
    folder = call.out if source is None else source
    preparing = PrepareSettings.options().keys() - FitSettings.options().keys()
    filed = with_config({"config": config}, preparing)
    if unused := sorted(preparing & (call.options.keys() - filed.keys())):
        raise InputError(
            f"{folder} is already prepared, so {unused[0]}= has no effect. Leave it out, or give "
            "the matrix."
        )
    return replace(call, out=folder)
