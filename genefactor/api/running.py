"""`run`: the whole analysis."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from genefactor.api.command import calling, command
from genefactor.api.types import Conditions, Data, Location, Locations, Names
from genefactor.pipeline import commands
from genefactor.pipeline.levels import run_by_level
from genefactor.progress import Listener
from genefactor.results import Results
from genefactor.settings import NAMESPACES, LevelSettings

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
    by: str | None = None,
    quorum: int | None = None,
    model: str = "joint",
    prior: str = "horseshoe",
    factors: int | str = "auto",
    iterations: int | str = "auto",
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int = 1,
    rho: float | None = None,
    threshold: float | None = None,
    fdr: float = 0.05,
    neighbors: int = 30,
    resolution: float = 2.5,
    min_size: int = 20,
    unsigned: bool = False,
    measure: str = "correlation",
    trait: Names = (),
    adjust: Names = (),
    where: Conditions = (),
    subject: str | None = None,
    gene_sets: Locations = (),
    obo: Location | None = None,
    annotations: Location | None = None,
    organism: str | None = None,
    gene_map: Location | None = None,
    namespace: Names = NAMESPACES,
    term_size: tuple[int, int] = (5, 500),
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
    with calling(locals()) as call:
        if LevelSettings.select(call.options).by is not None:
            return run_by_level(source, call)
        return commands.run(source, call)
