"""Reading, fitting, running and opening."""

from __future__ import annotations

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from genefactor.errors import GenefactorWarning, InputError
from genefactor.inputs import read_anndata
from genefactor.machine import budget
from genefactor.pipeline import commands
from genefactor.pipeline.workspace import Location, as_path
from genefactor.posterior.public import Posterior
from genefactor.progress import Event, Listener, Warned
from genefactor.results import Results
from genefactor.settings import PrepareSettings, Resources
from genefactor.store.layout import EXPRESSION_STORE

if TYPE_CHECKING:
    from anndata import AnnData


def read(source: Any, *, layer: str | None = None, genes_in: str | None = None) -> AnnData:
    """Read an expression matrix in any supported format.

    Parameters
    ----------
    source
        A file or a folder.
    layer
        The AnnData layer to read in place of X; "raw" is `.raw`.
    genes_in
        "rows" or "columns", for a table whose orientation cannot be inferred.

    Returns
    -------
    AnnData, samples x genes, with the values as they are in the file.
    """
    PrepareSettings(layer=layer, genes_in=genes_in)
    data = read_anndata(source, layer=layer, genes_in=genes_in)
    for text in data.uns["genefactor_read"]["warnings"]:
        warnings.warn(text, GenefactorWarning, stacklevel=2)
    return data


def fit(
    source: Any,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    listener: Listener | None = None,
    **options: Any,
) -> Posterior:
    """Prepare a matrix and fit the factor model to it.

    Parameters
    ----------
    source
        An AnnData (backed too), a DataFrame (samples x genes) or a path. It is not changed.
    out
        A folder that keeps the fit. By default it lives in a temporary one for as long as the
        result does. A cluster on other machines needs a folder that they all see.
    overwrite, listener, **options
        As for `run`, without the options of the network and enrich stages.
    """
    with ExitStack() as on_error, listening(listener) as listen:
        if out is None:
            folder = Path(tempfile.mkdtemp(prefix="genefactor-"))
            on_error.callback(shutil.rmtree, folder, ignore_errors=True)
        else:
            folder = as_path(out)
        fitted = commands.prepare_and_fit(source, folder, options, overwrite, listen)
        weakref.finalize(fitted, on_error.pop_all().close)
    return Posterior(fitted)


def run(
    source: Any,
    out: Location,
    *,
    overwrite: bool = False,
    listener: Listener | None = None,
    **options: Any,
) -> Results:
    """Run every stage and write the results to a folder, reusing what it already holds.

    Parameters
    ----------
    source
        An AnnData (backed too), a DataFrame (samples x genes) or a path. It is not changed.
    out
        The output folder.
    overwrite
        Discard the fit that `out` holds, if any, and start again.
    listener
        A function, such as `print`, that is called with each event of `genefactor.progress`.
        Without one, nothing is shown but warnings, which are issued as `GenefactorWarning`.
    **options
        The options of `genefactor run`, with underscores. A repeatable one takes a list.

        - prepare: layer, samples (a path or a DataFrame), genes_in, normalize, top_genes, genes
          (a path or ids), covariate, remove_pcs, keep (a dict too), exclude, aggregate, groups
        - fit: model, prior, factors, iterations, burn_in, thin, chains, rho
        - network: threshold, fdr, neighbors, resolution, min_size, unsigned, measure, trait
        - enrich: gene_sets, obo, annotations, organism, gene_map, namespace, term_size
        - any: seed, workers, threads, scheduler, client (a `distributed.Client`), memory
    """
    with listening(listener) as listen:
        return commands.run(source, out, options, overwrite, listen)


def open(out: Location, *, threads: int | None = None, memory: int | str | None = None) -> Results:
    """Open the output folder of a finished run. Nothing in it is changed."""
    Resources(threads=threads)
    folder = as_path(out)
    if not (folder / EXPRESSION_STORE).exists():
        raise InputError(f"{out} holds no genefactor run. Give the folder that a run wrote to.")
    return Results(folder, budget(threads, memory))


@contextmanager
def listening(listener: Listener | None) -> Iterator[Listener]:
    """The caller's listener, or one that issues warnings at the end, from the caller's line."""
    texts: list[str] = []

    def collect(event: Event) -> None:
        if isinstance(event, Warned):
            texts.append(event.text)

    yield collect if listener is None else listener
    for text in texts:
        warnings.warn(text, GenefactorWarning, stacklevel=4)
