"""`network`, `traits`, `enrich`, `report` and `figures`: the steps after the fit."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from genefactor.api.command import Conditions, Location, Locations, Names, Pairs, calling, command
from genefactor.pipeline import commands
from genefactor.progress import Listener
from genefactor.results import Results

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame


@command
def network(
    out: Location,
    *,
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
) -> Results:
    """Find edges and gene sets in a finished fit; then test them and write the report.

    Options that are not given stay as they were, and so do those of the enrichment.

    Parameters
    ----------
    out : path
        The output folder of an earlier run.
    {options}

    Returns
    -------
    Results

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> _ = gf.run(data, "out")
    >>> gf.network("out", min_size=50).summary.empty
    True
    """
    with calling(
        "network",
        out,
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
        return commands.network(call)


@command
def traits(
    out: Location,
    *,
    trait: Names | None = None,
    adjust: Names | None = None,
    where: Conditions | None = None,
    subject: str | None = None,
    curve: Names | None = None,
    survival: Pairs | None = None,
    samples: Location | DataFrame | None = None,
    categorical: Names | None = None,
    numeric: Names | None = None,
    encoding: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    reset: Names = (),
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Test the stored gene sets against the sample annotations. The gene sets stay as they are.

    `trait`, `adjust` and `where` are one question: giving any replaces all three. Other options
    that are not given stay as they were.

    Parameters
    ----------
    out : path
        The output folder of an earlier run.
    {options}

    Returns
    -------
    Results

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> data.obs["status"] = ["case", "control"] * 30
    >>> _ = gf.run(data, "out")
    >>> gf.traits("out", trait="status").gene_traits["gene"].nunique()
    100
    """
    with calling(
        "traits",
        out,
        trait=trait,
        adjust=adjust,
        where=where,
        subject=subject,
        curve=curve,
        survival=survival,
        samples=samples,
        categorical=categorical,
        numeric=numeric,
        encoding=encoding,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        reset=reset,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        return commands.traits(call)


@command
def enrich(
    out: Location,
    *,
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
    reset: Names = (),
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Test the stored modules against gene sets or the Gene Ontology.

    Options that are not given stay as they were.

    Parameters
    ----------
    out : path
        The output folder of an earlier run.
    {options}

    Returns
    -------
    Results

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> _ = gf.run(data, "out")
    >>> planted = data.var_names[data.var["module"] == 1]
    >>> with open("sets.gmt", "w") as file:
    ...     print("planted", "", *planted, sep="\\t", file=file)
    >>> gf.enrich("out", gene_sets="sets.gmt").enrichment["term"][0]
    'planted'
    """
    with calling(
        "enrich",
        out,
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
        reset=reset,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        return commands.enrich(call)


@command
def report(
    out: Location,
    *,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Write report.html, the tables and the exports again, from what is stored.

    Parameters
    ----------
    out : path
        The output folder of an earlier run.
    {options}

    Returns
    -------
    Results

    Examples
    --------
    >>> import genefactor as gf
    >>> data = gf.simulate(samples=60, genes=100, factors=2)
    >>> _ = gf.run(data, "out")
    >>> (gf.report("out").path / "report.html").exists()
    True
    """
    with calling(
        "report",
        out,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        return commands.report(call)


@command
def figures(
    out: Location,
    *,
    format: str | None = None,
    module: int | str | Iterable[int | str] | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> list[Path]:
    """Write a run's figures to its folder `figures`. `genefactor.plot` draws them one by one.

    They are removed when the results change, unless they were edited.

    Parameters
    ----------
    out : path
        The output folder of an earlier run. With that of `run(by=...)`, each level's run is drawn.
    {options}

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import genefactor as gf
    >>> _ = gf.run(gf.simulate(samples=60, genes=100, factors=2), "out")
    >>> [path.name for path in gf.figures("out", format="svg", module=1)]
    ['module_001_expression.svg', 'module_001_hub_network.svg']
    """
    from genefactor.pipeline.figures import write_figures  # imports matplotlib, which is slow

    with calling(
        "figures",
        out,
        format=format,
        module=module,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        client=client,
        memory=memory,
        config=config,
        progress=progress,
        listener=listener,
    ) as call:
        return write_figures(call)
