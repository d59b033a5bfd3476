"""The stages in order, and what their stores say of a run: the content of run.json."""

import os
import platform
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import genefactor
from genefactor.errors import StoreError
from genefactor.names import file_name
from genefactor.progress import Decision
from genefactor.settings.values import is_url
from genefactor.stages.declaration import Run, Stage
from genefactor.stages.enrich.stage import STAGE as ENRICH
from genefactor.stages.fit.stage import STAGE as FIT
from genefactor.stages.network.stage import STAGE as NETWORK
from genefactor.stages.prepare.stage import STAGE as PREPARE
from genefactor.stages.traits.stage import STAGE as TRAITS
from genefactor.store.fit import finished_goal, read_summary
from genefactor.store.layout import POSTERIOR_STORE

LATER = (NETWORK, TRAITS, ENRICH)  # cheap to redo, unlike the fit
STAGES = (PREPARE, FIT, *LATER)
TABLES = tuple(table for stage in STAGES for table in stage.tables)
_FOLDERS = re.compile(r"""(?<![^\s'"(])(?:[A-Z]:)?(?:[/\\][^\s/\\]+)+[/\\](?=\S)""")
_LIBRARIES = ("anndata", "distributed", "igraph", "numba", "numpy", "pandas", "scipy", "zarr")


@cache
def versions() -> dict[str, str]:
    """The software in use."""
    own = {"genefactor": genefactor.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def describe(run: Run) -> dict[str, Any]:
    """Settings, diagnostics, decisions and warnings of every finished stage."""
    record: dict[str, Any] = {"settings": {}, "diagnostics": {}, "resolved": {}, "seeds": {}}
    record |= {"decisions": [], "warnings": [], "records": []}
    with suppress(StoreError):  # the first stage that is missing ends the description
        for stage, settings, decisions, warnings in _finished(run, record):
            record["settings"] |= settings
            record["warnings"] += warnings
            record["decisions"] += [each.told for each in decisions if each.told]
            record["records"] += [
                {
                    "stage": stage.name,
                    **asdict(replace(each, heading=each.heading or stage.heading)),
                }
                for each in (*stage.implied(run), *decisions)
            ]
            if "seed" in settings:
                record["seeds"][stage.name] = settings["seed"]
    return record


def _finished(
    run: Run, record: dict[str, Any]
) -> Iterator[tuple[Stage, dict[str, Any], list[Decision], list[str]]]:
    data, path = run.expression, run.path / POSTERIOR_STORE
    shape = {"samples": data.n_samples, "genes": data.n_genes, "groups": len(data.bounds) - 1}
    record["data"] = {"input": data.source_name, **shape, "single_cell": data.single_cell}
    yield PREPARE, data.provenance.settings(PREPARE.settings), data.records, list(data.warnings)
    summary = read_summary(path)
    record["diagnostics"] = summary.diagnostics
    yield FIT, asdict(finished_goal(path).settings), [], list(summary.warnings)
    for stage in LATER:
        stored = run.store(stage.store)
        record["resolved"] |= stored.provenance.resolved
        yield stage, stored.provenance.settings(stage.settings), stored.records, stored.warnings


def methods(info: dict[str, Any]) -> dict[str, str]:
    """The Methods of a paper: a paragraph under each heading, from a run's `info`."""
    paragraphs: dict[str, list[str]] = {}
    for each in info["records"]:
        if each["methods"]:
            paragraphs.setdefault(each["heading"], []).append(each["methods"])
    return {heading: " ".join(sentences) for heading, sentences in paragraphs.items()}


def shareable(info: dict[str, Any], private: Iterable[str] = ()) -> dict[str, Any]:
    """`info` for a file that is sent on: no folders, and no values of the `private` columns.

    The options are replaced wherever they are quoted, since a folder's name may hold a space.
    """
    choices = tuple(f"{column}=".casefold() for column in private)
    source = info.get("data", {}).get("input")  # as it was typed, so perhaps a relative path
    options = [*info["settings"].values(), source]
    texts = [x for each in options for x in (each if isinstance(each, list | tuple) else [each])]
    hidden = {}
    for text in sorted((x for x in texts if isinstance(x, str)), key=len, reverse=True):
        if text == source or is_url(text) or os.path.isabs(text):  # noqa: PTH117
            hidden[text] = file_name(text)
        elif text.casefold().startswith(choices):
            column, _, value = text.partition("=")
            hidden |= {text: f"{column}=…", repr(value): "…"}

    def cleaned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cleaned(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [cleaned(each) for each in value]
        if not isinstance(value, str):
            return value
        for text, shown in hidden.items():
            value = value.replace(text, shown)
        return _FOLDERS.sub("", value)

    return dict(cleaned(info))
