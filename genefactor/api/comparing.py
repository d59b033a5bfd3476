"""`compare` and `consensus`: several finished runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from genefactor.api import data
from genefactor.api.command import Location, Locations, Names, calling, command
from genefactor.errors import InputError
from genefactor.pipeline.requests import Call
from genefactor.pipeline.runs import run_comparison, run_consensus
from genefactor.progress import Listener
from genefactor.results import Results
from genefactor.results.runs import Comparison, Consensus, short_names
from genefactor.settings.general import Resources
from genefactor.settings.values import is_several

if TYPE_CHECKING:
    from distributed import Client


@command
def compare(
    one: Location | Results,
    other: Location | Results,
    out: Location | None = None,
    *,
    fdr: float | None = None,
    min_change: float | None = None,
    permutations: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    reset: Names = (),
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Comparison:
    """Find which modules of each run are preserved in the other, and which edges changed.

    Parameters
    ----------
    one, other : path or Results
        Finished runs on separate samples. They are not changed.
    out : path, optional
        A folder for the tables and report.html. By default nothing is written.
    {options}

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=120, genes=100, factors=2)
    >>> halves = gf.run(data[:60], "first"), gf.run(data[60:], "second")
    >>> len(gf.compare(*halves).preservation)
    4
    """
    with calling(
        "compare",
        out,
        fdr=fdr,
        min_change=min_change,
        permutations=permutations,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        seed=seed,
        reset=reset,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        return run_comparison(_named([one, other], call), call)


@command
def consensus(
    runs: Iterable[Location | Results] | Mapping[str, Location | Results],
    out: Location | None = None,
    *,
    quorum: int | None = None,
    threshold: float | None = None,
    resolution: float | None = None,
    min_size: int | None = None,
    positions: Location | None = None,
    gene_sets: Locations | None = None,
    obo: Location | None = None,
    annotations: Location | None = None,
    organism: str | None = None,
    gene_map: Location | None = None,
    namespace: Names | None = None,
    term_size: tuple[int, int] | None = None,
    regulators: Location | None = None,
    encoding: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    reset: Names = (),
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Consensus:
    """Find the edges and modules that several runs share, and the modules specific to each.

    Traits are tested in each run as that run tested them. Without gene sets, those of the first
    run that has any are used.

    Parameters
    ----------
    runs : list or dict of path or Results
        Two or more finished runs on separate samples. They are not changed. A dict names them;
        otherwise their folders do.
    out : path, optional
        A folder for the tables and report.html. By default nothing is written.
    {options}

    Returns
    -------
    Consensus

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=120, genes=100, factors=2)
    >>> halves = gf.run(data[:60], "first"), gf.run(data[60:], "second")
    >>> gf.consensus(halves, "shared").summary["runs"].tolist()
    [2, 2]
    """
    with calling(
        "consensus",
        out,
        quorum=quorum,
        threshold=threshold,
        resolution=resolution,
        min_size=min_size,
        positions=positions,
        gene_sets=gene_sets,
        obo=obo,
        annotations=annotations,
        organism=organism,
        gene_map=gene_map,
        namespace=namespace,
        term_size=term_size,
        regulators=regulators,
        encoding=encoding,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        seed=seed,
        reset=reset,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        named = _named(runs if is_several(runs) else [runs], call)  # type: ignore[list-item]
        if len(named) < 2:
            raise InputError(f"A consensus needs two runs or more, not {len(named)}. Add a run.")
        paths = [run.path.resolve() for run in named.values()]
        if twice := [path for path in paths if paths.count(path) > 1]:
            raise InputError(f"{twice[0]} is given twice and would count twice. Give it once.")
        return run_consensus(named, call)


def _named(
    runs: Iterable[Location | Results] | Mapping[str, Location | Results], call: Call
) -> dict[str, Results]:
    limits = Resources.select(call.options)
    opened = [
        run
        if isinstance(run, Results)
        else data.open(run, threads=limits.threads, memory=limits.memory)
        for run in (runs.values() if isinstance(runs, Mapping) else runs)
    ]
    names = map(str, runs) if isinstance(runs, Mapping) else short_names(opened)
    return dict(zip(names, opened, strict=True))
