"""`figures`: a finished run's figures, as files."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from genefactor.api.command import calling, command
from genefactor.api.types import Location
from genefactor.pipeline.figures import write_figures
from genefactor.progress import Listener

if TYPE_CHECKING:
    from distributed import Client


@command
def figures(
    out: Location,
    *,
    format: str = "pdf",
    module: int | str | Iterable[int | str] = (),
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
    with calling(locals()) as call:
        return write_figures(call)
