"""Which options each command takes, and reading them from TOML or a run.json. `--help` loads it."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from genefactor.errors import InputError
from genefactor.settings import Option, Settings, flag, nearest_hint, refusal
from genefactor.settings.general import FigureSettings, Resources, SimulateSettings
from genefactor.settings.values import as_texts, is_url, is_withheld
from genefactor.stages.compare.options import CompareSettings
from genefactor.stages.consensus.options import ConsensusSettings, LevelSettings
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.fit.options import FitSettings
from genefactor.stages.network.options import NetworkSettings
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.traits.options import TraitSettings
from genefactor.store.layout import parse_record

# The options that each command, and the function of its name, takes.
COMMANDS: dict[str, tuple[type[Settings], ...]] = {
    "run": (
        PrepareSettings,
        LevelSettings,
        FitSettings,
        NetworkSettings,
        TraitSettings,
        EnrichSettings,
        Resources,
    ),
    "prepare": (PrepareSettings, Resources),
    "fit": (PrepareSettings, FitSettings, Resources),
    "network": (NetworkSettings, TraitSettings, Resources),
    "traits": (TraitSettings, Resources),
    "enrich": (EnrichSettings, Resources),
    "report": (Resources,),
    "figures": (FigureSettings, Resources),
    "compare": (CompareSettings, Resources),
    "consensus": (ConsensusSettings, EnrichSettings, Resources),
    "simulate": (SimulateSettings,),
}

_GENERAL = {"out", "overwrite", "quiet"}
_SEVERAL_SEEDS = "different for each stage"


def options_taken(command: str) -> dict[str, Option]:
    """The options of a command, and of the function of its name."""
    return {
        name: declared
        for kind in COMMANDS[command]
        for name, declared in kind.options(alone=command == kind.title.lower()).items()
    }


def with_config(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options, over those in the file that `config` names, if it names one.

    One file serves every command: each takes the options that it knows.
    """
    given = {name: value for name, value in given.items() if value is not None}
    if (path := given.pop("config", None)) is None:
        return given
    accepted = options_taken(command)
    filed = {n: v for n, v in _read(path, command).items() if n in accepted or n in _GENERAL}
    for name in sorted(filed.keys() - given.keys()):
        if any(is_withheld(text) or text == _SEVERAL_SEEDS for text in as_texts(filed[name])):
            raise InputError(
                f"{path} records a run whose {flag(name)} was {filed[name]}, which cannot be "
                f"repeated from it. Give {flag(name)} again."
            )
    return filed | given


def _read(path: Any, command: str) -> dict[str, Any]:
    """The file's options. Those under a heading such as [compare] serve that command alone."""
    if not isinstance(path, str | os.PathLike) or is_url(os.fspath(path)):
        raise refusal("config", path, "the path of a TOML file or run.json on this computer")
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
    sections = {name: options.pop(name) for name in COMMANDS if isinstance(options.get(name), dict)}
    for heading, found in {"": options, **sections}.items():
        known = _GENERAL.union(*map(options_taken, [heading] if heading else COMMANDS))
        if unknown := [name for name in found if name not in known]:
            hint = nearest_hint(unknown[0], known)
            if isinstance(found[unknown[0]], dict):
                hint = f"A [heading] must be a command's name. {hint}"
            raise InputError(f"{path} sets {unknown[0]!r}, which is not an option. {hint}")
    if command == "compare" and options.keys() - _GENERAL - options_taken(command).keys():
        options.pop("fdr", None)  # in a file that serves a run too, it is that of the edges
    return options | sections.get(command, {})


def _from_record(text: str) -> dict[str, Any]:
    """A run's settings, without the values that it chose to suit its own data."""
    record = parse_record(text)
    settings, resolved = record.get("settings", record), record.get("resolved") or {}
    options = {n: v for n, v in settings.items() if v is not None and v != resolved.get(n)}
    seeds = record.get("seeds")
    if isinstance(seeds, dict) and len(set(map(str, seeds.values()))) > 1:
        options["seed"] = _SEVERAL_SEEDS
    return options
