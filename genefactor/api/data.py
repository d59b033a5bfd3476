"""The functions that run no stage: they read, simulate, open or project."""

from __future__ import annotations

import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from genefactor.api.command import Data, Location, Names, command, document_options
from genefactor.errors import GenefactorWarning, InputError, counted, warn
from genefactor.gene_sets import KINDS, SetKind
from genefactor.inputs import read_anndata
from genefactor.machine import budget
from genefactor.model.simulate import dense_design, paper_design, planted_modules
from genefactor.output.exports.h5ad import save_h5ad
from genefactor.output.exports.tables import Writer, write_table
from genefactor.pipeline.config import with_config
from genefactor.pipeline.workspace import Folder, as_path, explained_os_errors, refuse_other_kind
from genefactor.progress import Listener, announce
from genefactor.results import Results
from genefactor.settings.general import Resources, SimulateSettings
from genefactor.stages.prepare.options import ReadSettings
from genefactor.store.layout import EXPRESSION_STORE
from genefactor.store.sealed import replacing

if TYPE_CHECKING:
    from anndata import AnnData


def read(
    source: Data,
    *,
    layer: str | None = None,
    genes_in: str | None = None,
    columns: Names | None = None,
    id_column: str | None = None,
    symbol_column: str | None = None,
    missing: Names | None = None,
    encoding: str | None = None,
    categorical: Names | None = None,
    numeric: Names | None = None,
) -> AnnData:
    """Read an expression matrix in any supported format.

    Parameters
    ----------
    source : path
        A file, a folder or a URL.
    {options}

    Returns
    -------
    AnnData
        Samples x genes, with the values as they are in the file.

    Examples
    --------
    >>> import genefactor as gf
    >>> gf.simulate(samples=60, genes=100).to_df().T.to_csv("logs.csv")
    >>> gf.read("logs.csv", genes_in="rows").shape
    (60, 100)
    """
    options = {
        "layer": layer,
        "genes_in": genes_in,
        "columns": columns,
        "id_column": id_column,
        "symbol_column": symbol_column,
        "missing": missing,
        "encoding": encoding,
        "categorical": categorical,
        "numeric": numeric,
    }
    data = read_anndata(source, **ReadSettings.select(options).reading())
    for text in data.uns["genefactor_read"]["warnings"]:
        warn(text)
    return data


document_options(read, ReadSettings.options())


def open(out: Location, *, threads: int | None = None, memory: int | str | None = None) -> Results:
    """Open the output folder of a finished run. Nothing in it is changed.

    Parameters
    ----------
    out : path
        The output folder.
    threads : int, optional
        For what the results compute on request. Default: every core allowed.
    memory : int or str, optional
        Likewise, such as 4GB. Default: half of what there is.

    Returns
    -------
    Results

    Examples
    --------
    >>> import genefactor as gf
    >>> _ = gf.run(gf.simulate(samples=60, genes=100, factors=2), "out")
    >>> gf.open("out").eigengenes.shape
    (60, 2)
    """
    Resources(threads=threads)
    folder = as_path(out)
    refuse_other_kind(folder, Folder.RUN)
    if not (folder / EXPRESSION_STORE).exists():
        raise InputError(f"{out} holds no genefactor run. Give the folder that a run wrote to.")
    return Results(folder, budget(threads, memory))


def write_projection(
    run: str,
    source: str,
    listener: Listener,
    out: str,
    kind: SetKind = "module",
    overwrite: bool = False,
    **reading: Any,
) -> None:
    """`Results.project` into a table, which replaces only an earlier one unless `overwrite`."""
    results, path = open(run), as_path(out)
    for own in filter(None, (run, source, reading.get("samples"))):
        if path.resolve().is_relative_to(Path(own).expanduser().resolve()):
            raise InputError(f"-o {out} would change {own}, which is only read. Name another file.")
    with explained_os_errors(path):
        if path.exists() and not (overwrite or _holds_scores(path)):
            raise InputError(f"{out} exists. Choose another name, or add --overwrite.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GenefactorWarning)
        scores = results.project(source, kind=kind, **reading)
    announce(listener, [], [str(w.message) for w in caught if w.category is GenefactorWarning])
    _write(path, partial(write_table, scores, index="sample"))
    scored = counted(scores.notna().any().sum(), kind)
    announce(listener, [f"Wrote {counted(len(scores), 'sample')} x {scored} to {out}."], [])


def _holds_scores(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(64).startswith(tuple(f"sample\t{kind}_0".encode() for kind in KINDS))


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
    given = {"samples": samples, "genes": genes, "factors": factors, "design": design, "seed": seed}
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
    _write(path, partial(save_h5ad, data))
    return (
        f"Wrote {data.n_obs:,} samples x {data.n_vars:,} genes to {path}. The covariance is "
        "L L' + diag(noise), with L in varm['loadings'] and the noise in var."
    )


def _write(path: Path, writer: Writer) -> None:
    with explained_os_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as aside:
            writer(aside)
