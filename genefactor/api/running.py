"""`run`, and its stages up to the posterior: `prepare` and `fit`."""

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

from genefactor.api.command import (
    Conditions,
    Data,
    Location,
    Locations,
    Names,
    Pairs,
    calling,
    command,
)
from genefactor.errors import InputError
from genefactor.pipeline import commands
from genefactor.pipeline.config import with_config
from genefactor.pipeline.levels import run_by_level
from genefactor.pipeline.requests import Call
from genefactor.pipeline.workspace import as_path
from genefactor.posterior.public import Posterior
from genefactor.progress import Listener
from genefactor.results import Results
from genefactor.stages.consensus.options import LevelSettings
from genefactor.stages.fit.options import FitSettings
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.store.layout import EXPRESSION_STORE

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame


@command
def run(
    source: Data,
    out: Location,
    *,
    samples: Location | DataFrame | None = None,
    layer: str | None = None,
    genes_in: str | None = None,
    columns: Names | None = None,
    id_column: str | None = None,
    symbol_column: str | None = None,
    missing: Names | None = None,
    encoding: str | None = None,
    categorical: Names | None = None,
    numeric: Names | None = None,
    normalize: str | None = None,
    top_genes: int | None = None,
    genes: Location | Iterable[str] | None = None,
    covariate: Names | None = None,
    drop_incomplete: bool | None = None,
    remove_pcs: int | None = None,
    keep: Conditions | None = None,
    exclude: Names | None = None,
    aggregate: Names | None = None,
    independent: bool | None = None,
    groups: int | None = None,
    by: str | None = None,
    quorum: int | None = None,
    model: str | None = None,
    prior: str | None = None,
    factors: int | str | None = None,
    iterations: int | str | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    rho: float | None = None,
    threshold: float | None = None,
    fdr: float | None = None,
    neighbors: int | None = None,
    resolution: float | None = None,
    min_size: int | None = None,
    unsigned: bool | None = None,
    measure: str | None = None,
    positions: Location | None = None,
    trait: Names | None = None,
    adjust: Names | None = None,
    where: Conditions | None = None,
    subject: str | None = None,
    curve: Names | None = None,
    survival: Pairs | None = None,
    gene_sets: Locations | None = None,
    obo: Location | None = None,
    annotations: Location | None = None,
    organism: str | None = None,
    gene_map: Location | None = None,
    namespace: Names | None = None,
    term_size: tuple[int, int] | None = None,
    regulators: Location | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    reset: Names = (),
    overwrite: bool | None = None,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results | Any:  # a plain union would make every caller without `by` check the type
    """Run every stage and write the results to a folder, reusing what it already holds.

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
    Results
        With `by`, a `Consensus` instead, whose `runs` holds each level's `Results`.

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> results = gf.run(data, "out")
    >>> len(results.summary)
    2
    """
    with calling(
        "run",
        out,
        samples=samples,
        layer=layer,
        genes_in=genes_in,
        columns=columns,
        id_column=id_column,
        symbol_column=symbol_column,
        missing=missing,
        encoding=encoding,
        categorical=categorical,
        numeric=numeric,
        normalize=normalize,
        top_genes=top_genes,
        genes=genes,
        covariate=covariate,
        drop_incomplete=drop_incomplete,
        remove_pcs=remove_pcs,
        keep=keep,
        exclude=exclude,
        aggregate=aggregate,
        independent=independent,
        groups=groups,
        by=by,
        quorum=quorum,
        model=model,
        prior=prior,
        factors=factors,
        iterations=iterations,
        burn_in=burn_in,
        thin=thin,
        chains=chains,
        rho=rho,
        threshold=threshold,
        fdr=fdr,
        neighbors=neighbors,
        resolution=resolution,
        min_size=min_size,
        unsigned=unsigned,
        measure=measure,
        positions=positions,
        trait=trait,
        adjust=adjust,
        where=where,
        subject=subject,
        curve=curve,
        survival=survival,
        gene_sets=gene_sets,
        obo=obo,
        annotations=annotations,
        organism=organism,
        gene_map=gene_map,
        namespace=namespace,
        term_size=term_size,
        regulators=regulators,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        seed=seed,
        reset=reset,
        overwrite=overwrite,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        if LevelSettings.select(call.options).by is not None:
            return run_by_level(source, call)
        return commands.run(source, call)


@command
def prepare(
    source: Data,
    out: Location,
    *,
    samples: Location | DataFrame | None = None,
    layer: str | None = None,
    genes_in: str | None = None,
    columns: Names | None = None,
    id_column: str | None = None,
    symbol_column: str | None = None,
    missing: Names | None = None,
    encoding: str | None = None,
    categorical: Names | None = None,
    numeric: Names | None = None,
    normalize: str | None = None,
    top_genes: int | None = None,
    genes: Location | Iterable[str] | None = None,
    covariate: Names | None = None,
    drop_incomplete: bool | None = None,
    remove_pcs: int | None = None,
    keep: Conditions | None = None,
    exclude: Names | None = None,
    aggregate: Names | None = None,
    independent: bool | None = None,
    groups: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    reset: Names = (),
    overwrite: bool | None = None,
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
    with calling(
        "prepare",
        out,
        samples=samples,
        layer=layer,
        genes_in=genes_in,
        columns=columns,
        id_column=id_column,
        symbol_column=symbol_column,
        missing=missing,
        encoding=encoding,
        categorical=categorical,
        numeric=numeric,
        normalize=normalize,
        top_genes=top_genes,
        genes=genes,
        covariate=covariate,
        drop_incomplete=drop_incomplete,
        remove_pcs=remove_pcs,
        keep=keep,
        exclude=exclude,
        aggregate=aggregate,
        independent=independent,
        groups=groups,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        seed=seed,
        reset=reset,
        overwrite=overwrite,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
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
    columns: Names | None = None,
    id_column: str | None = None,
    symbol_column: str | None = None,
    missing: Names | None = None,
    encoding: str | None = None,
    categorical: Names | None = None,
    numeric: Names | None = None,
    normalize: str | None = None,
    top_genes: int | None = None,
    genes: Location | Iterable[str] | None = None,
    covariate: Names | None = None,
    drop_incomplete: bool | None = None,
    remove_pcs: int | None = None,
    keep: Conditions | None = None,
    exclude: Names | None = None,
    aggregate: Names | None = None,
    independent: bool | None = None,
    groups: int | None = None,
    model: str | None = None,
    prior: str | None = None,
    factors: int | str | None = None,
    iterations: int | str | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    rho: float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    reset: Names = (),
    overwrite: bool | None = None,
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
    asked = calling(
        "fit",
        out,
        samples=samples,
        layer=layer,
        genes_in=genes_in,
        columns=columns,
        id_column=id_column,
        symbol_column=symbol_column,
        missing=missing,
        encoding=encoding,
        categorical=categorical,
        numeric=numeric,
        normalize=normalize,
        top_genes=top_genes,
        genes=genes,
        covariate=covariate,
        drop_incomplete=drop_incomplete,
        remove_pcs=remove_pcs,
        keep=keep,
        exclude=exclude,
        aggregate=aggregate,
        independent=independent,
        groups=groups,
        model=model,
        prior=prior,
        factors=factors,
        iterations=iterations,
        burn_in=burn_in,
        thin=thin,
        chains=chains,
        rho=rho,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        seed=seed,
        reset=reset,
        overwrite=overwrite,
        config=config,
        progress=progress,
        listener=listener,
    )
    with asked as call, ExitStack() as on_error:
        if source is None or (out is None and _is_prepared(source)):
            return Posterior(commands.fit(None, _in_prepared_folder(source, call, config)))
        if out is None:
            call = replace(call, out=tempfile.mkdtemp(prefix="genefactor-"))
            on_error.callback(shutil.rmtree, call.out, ignore_errors=True)
        fitted = commands.fit(source, call)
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
    filed = with_config("fit", {"config": config})
    if unused := sorted(preparing & (call.options.keys() - filed.keys())):
        raise InputError(
            f"{folder} is already prepared, so {unused[0]}= has no effect. Leave it out, or give "
            "the matrix."
        )
    return replace(call, out=folder)
