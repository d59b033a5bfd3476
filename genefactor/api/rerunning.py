"""`network`, `traits`, `enrich` and `report`: the stages after the fit, each by itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

from genefactor.api.command import calling, command
from genefactor.api.types import Conditions, Location, Locations, Names
from genefactor.pipeline import commands
from genefactor.progress import Listener
from genefactor.results import Results
from genefactor.settings import NAMESPACES

if TYPE_CHECKING:
    from distributed import Client


@command
def network(
    out: Location,
    *,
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
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    seed: int = 0,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Find edges and gene sets in a finished fit; then test them and write the report.

    Options that are not given take their defaults, not those of the last network, but for the
    seed, which is the fit's. The gene sets of the last enrichment, if any, are tested again.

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
    with calling(locals()) as call:
        return commands.network(call)


@command
def traits(
    out: Location,
    *,
    trait: Names = (),
    adjust: Names = (),
    where: Conditions = (),
    subject: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Test the stored gene sets against the sample annotations. The gene sets stay as they are.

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
    with calling(locals()) as call:
        return commands.traits(call)


@command
def enrich(
    out: Location,
    *,
    gene_sets: Locations = (),
    obo: Location | None = None,
    annotations: Location | None = None,
    organism: str | None = None,
    gene_map: Location | None = None,
    namespace: Names = NAMESPACES,
    term_size: tuple[int, int] = (5, 500),
    encoding: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Client | None = None,
    memory: int | str | None = None,
    config: Location | None = None,
    progress: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Test the stored modules against gene sets or the Gene Ontology.

    Without a source of gene sets, the options of the last enrichment stand in for those not given.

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
    with calling(locals()) as call:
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
    with calling(locals()) as call:
        return commands.report(call)
