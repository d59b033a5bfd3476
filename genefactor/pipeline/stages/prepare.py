"""The prepare stage. A new matrix stands aside until every check has passed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from genefactor.errors import StoreError
from genefactor.inputs import fingerprint
from genefactor.pipeline.figure_folder import FigureFolder
from genefactor.pipeline.workspace import Workspace
from genefactor.settings import PrepareSettings
from genefactor.settings.config import A_DATAFRAME, A_LIST
from genefactor.stages.fit.goals import stored_ledger
from genefactor.stages.prepare import prepare
from genefactor.store import version_1
from genefactor.store.expression import Expression, open_expression
from genefactor.store.fit import has_windows
from genefactor.store.layout import EXPRESSION_STORE, RECORD, STORES
from genefactor.store.provenance import Provenance, key_of, request
from genefactor.store.sealed import discard

METHOD = 2


@contextmanager
def prepare_stage(
    space: Workspace, source: Any, settings: PrepareSettings, overwrite: bool
) -> Iterator[Expression]:
    """The prepared matrix: the stored one if nothing has changed, or else a new one set aside.

    An earlier method's matrix is kept, unlike the later stages' results: the fit would go with it.
    """
    space.refuse_foreign([RECORD, *STORES])
    wanted, stored = prepare_request(source, settings), None
    with suppress(StoreError):
        stored = None if overwrite else open_expression(space.expression_path)
    aside = space.out / f".new.{EXPRESSION_STORE}"
    try:
        if stored and stored.provenance.key in (wanted.key, _key_in_version_1(wanted, settings)):
            space.reuse("prepare")
            if not stored.provenance.matches(wanted):
                space.tell(["Kept as an earlier genefactor made it; --overwrite starts anew."])
        else:
            with space.stage("prepare"):
                prepare(source, aside, settings, budget=space.budget, provenance=wanted)
            stored = open_expression(aside)
        space.tell(stored.decisions, stored.warnings)
        yield stored
    finally:
        discard(aside)


def install_matrix(space: Workspace, expression: Expression, overwrite: bool) -> Expression:
    """Make this the folder's matrix, and remove what that, or a new fit, makes stale."""
    if not overwrite:
        stored_ledger(space.fit_path, expression.digest)  # refuses a fit of other data
    space.claim(EXPRESSION_STORE)
    is_new = expression.path != space.expression_path
    if overwrite or is_new or not has_windows(space.fit_path):
        space.withdraw()
        FigureFolder(space.out).withdraw()
        discard(space.network_path)
    if overwrite:
        discard(space.fit_path)
    if is_new:
        discard(space.expression_path)
        expression.path.rename(space.expression_path)
    space.save_record()
    return open_expression(space.expression_path)


def prepare_request(source: Any, settings: PrepareSettings) -> Provenance:
    """The record that a matrix prepared from this source would have."""
    options, inputs = settings.requested(), {"input": fingerprint(source)}
    for name, value in settings.changed().items():
        if name == "genes" and isinstance(value, tuple):
            options[name], inputs[name] = f"{A_LIST}{len(value):,} ids", key_of(value)
        elif settings.options()[name].kind.names_files:
            inputs[name] = fingerprint(value)
            if isinstance(value, pd.DataFrame):
                options[name] = A_DATAFRAME
    return request(METHOD, options, inputs)


def _key_in_version_1(wanted: Provenance, settings: PrepareSettings) -> str:
    listed = {"genes": settings.genes} if isinstance(settings.genes, tuple) else {}
    return version_1.prepare_key(wanted.options | wanted.inputs | listed)
