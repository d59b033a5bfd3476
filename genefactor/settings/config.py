"""Options from a file: TOML, or the run.json of an earlier run."""

import json
import os
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import COMMANDS
from genefactor.settings.declaration import flag, nearest_hint, options_of
from genefactor.settings.network import resolved_in_version_1

_GENERAL = {"out", "overwrite", "quiet"}
# How run.json begins its account of what was given in memory, and so cannot be read again.
A_DATAFRAME, A_LIST = "a DataFrame", "a list of "
_SEVERAL_SEEDS = "different for each stage"
_NOT_REPLAYABLE = {"samples": A_DATAFRAME, "genes": A_LIST, "seed": _SEVERAL_SEEDS}


def with_config(given: Mapping[str, Any], accepted: Collection[str]) -> dict[str, Any]:
    """The given options, over those in the file that `config` names, if it names one.

    One file serves every command: each takes the options that it accepts.
    """
    given = {name: value for name, value in given.items() if value is not None}
    if (path := given.pop("config", None)) is None:
        return given
    filed = {name: value for name, value in _read(path).items() if name in accepted}
    for name, account in _NOT_REPLAYABLE.items():
        if name not in given and str(filed.get(name)).startswith(account):
            raise InputError(
                f"{path} records a run whose {flag(name)} was {filed[name]}, which cannot be "
                f"repeated from it. Give {flag(name)} again."
            )
    return filed | given


def _read(path: Any) -> dict[str, Any]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"--config cannot be {path!r}. Give the path of a TOML file or run.json.")
    try:
        text = Path(path).expanduser().read_text("utf-8-sig")
        options = _from_record(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a TOML file, or a run's run.json."
        ) from error
    except ValueError as error:
        raise InputError(
            f'{path} is neither TOML nor a run.json: {error}. Write lines such as prior = "mgp" '
            "and top_genes = 5000, and save them as UTF-8."
        ) from error
    known = _GENERAL | options_of(kind for kinds in COMMANDS.values() for kind in kinds).keys()
    if unknown := [name for name in options if name not in known]:
        name = unknown[0]
        hint = nearest_hint(name, known)
        if isinstance(options[name], dict):
            hint = f"Options stand at the top of the file, under no [heading]. {hint}"
        raise InputError(f"{path} sets {name!r}, which is not an option. {hint}")
    return options


def _from_record(text: str) -> dict[str, Any]:
    record = json.loads(text)
    options, seeds = replayable(record), record.get("seeds")
    if isinstance(seeds, dict) and len(set(map(str, seeds.values()))) > 1:
        options["seed"] = _SEVERAL_SEEDS
    return options


def replayable(record: Mapping[str, Any]) -> dict[str, Any]:
    """A run's settings, without the values that it chose to suit its own data."""
    settings, resolved = record.get("settings", record), record.get("resolved")
    if not isinstance(settings, dict):
        raise ValueError("its settings are not a table")
    if resolved is None and "data" in record and "threshold" in settings:
        data = record["data"]
        resolved = resolved_in_version_1(settings, data["single_cell"], data["genes"])
    return {
        name: value
        for name, value in settings.items()
        if value is not None and value != (resolved or {}).get(name)
    }
