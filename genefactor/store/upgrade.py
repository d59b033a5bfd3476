"""What earlier releases stored, in today's terms. Nothing else knows how they differed.

Format version 1 recorded every option's value, and kept the trait tests among the network's tables.
Versions 1 and 2 kept decisions as bare sentences, and wrote the Methods anew for each report.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from genefactor.names import file_name, listed
from genefactor.progress import Decision
from genefactor.settings import Settings
from genefactor.stages.compare.options import CompareSettings
from genefactor.stages.enrich.options import EnrichSettings
from genefactor.stages.network.options import MEASURES, NetworkSettings
from genefactor.stages.prepare.options import PrepareSettings
from genefactor.stages.traits.options import TraitSettings
from genefactor.store.provenance import Provenance, as_json, key_of

_SETTINGS: dict[str, type[Settings]] = {
    "network": NetworkSettings,
    "trait_tests": TraitSettings,
    "enrichment": EnrichSettings,
}
_PREPARE_DEFAULTS_1: dict[str, Any] = {
    **dict.fromkeys(["layer", "samples", "genes_in", "top_genes", "genes", "groups"]),
    **dict.fromkeys(["covariate", "keep", "exclude", "aggregate"], ()),
    **{"normalize": "auto", "remove_pcs": 0, "seed": 0},
}
# How the sentences on what changed the values began.
_STEPS = (
    *("Kept ", "Excluded ", "Left out ", "Summed ", "Averaged ", "Recovered ", "Set ", "Scaled "),
    *("Took ", "Did not scale ", "Filled ", "Replaced each ", "Removed ", "Clipped "),
)


def expression_attributes(about: Mapping[str, Any]) -> dict[str, Any]:
    """The `about` of a prepared matrix."""
    about = {"n_entries": None, **about}  # dense before version 3
    if "stamp" in about:
        found = json.loads(about["stamp"])
        options = as_json(PrepareSettings(**found["settings"]).changed())
        about["provenance"] = asdict(Provenance(found["key"], 1, options))
    if "records" not in about:
        about["records"] = [asdict(_step(text)) for text in about["decisions"]]
    return about


def is_same_matrix(stored: Provenance, wanted: Provenance, settings: PrepareSettings) -> bool:
    """Whether both are of one input and options. Version 1 left no trace of them but its key."""
    ids = {"genes": settings.genes} if isinstance(settings.genes, tuple) else {}
    key_1 = key_of({**_PREPARE_DEFAULTS_1, **wanted.options, **wanted.inputs, **ids})
    return stored.key in (wanted.key, key_1)


def _step(text: str) -> Decision:
    if text.startswith(("Noise follows ", "The cells' depths ")):
        return Decision("note", text, text)
    return Decision("note", text, f"We {text[0].lower()}{text[1:]}" * text.startswith(_STEPS))


def stage_attributes(
    kind: str, version: int, found: Mapping[str, Any], about: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of the network, its trait tests or its enrichment. `about` is the prepared matrix's."""
    found = _split(kind, found["provenance"], about) if version == 1 else dict(found)
    if "records" not in found:
        settings = Provenance(**found["provenance"]).settings(_SETTINGS[kind])
        notes = [Decision("note", text) for text in found["decisions"]]
        found["records"] = list(map(asdict, [*notes, *_methods(kind, version, settings)]))
    return found


def _split(kind: str, recorded: Mapping[str, Any], about: Mapping[str, Any]) -> dict[str, Any]:
    """In version 1 the network and its trait tests shared one record, the network's part first."""
    settings, decisions, warnings = (recorded[n] for n in ("settings", "decisions", "warnings"))
    inputs, resolved = {}, {}
    own_decisions = 2 + sum(text.startswith("With rho = ") for text in decisions)
    own_warnings = sum("follow the partition. With rho = " in text for text in warnings)
    if kind == "network":
        decisions, warnings = decisions[:own_decisions], warnings[:own_warnings]
        inputs = {"fit": recorded["stamp"]}
        resolved = _resolved(settings, about["single_cell"], about["bounds"][-1])
    elif kind == "trait_tests":
        decisions, warnings = decisions[own_decisions:], warnings[own_warnings:]
    options = as_json(_SETTINGS[kind].select(_asked(kind, settings, resolved)).changed())
    provenance = asdict(Provenance("", 1, options, inputs, resolved))
    return {"provenance": provenance, "decisions": decisions, "warnings": warnings}


def _asked(kind: str, settings: Mapping[str, Any], resolved: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a record of all stages' values in effect that this stage may have been given."""
    own = _SETTINGS[kind].options(alone=False)
    return {n: v for n, v in settings.items() if n in own and v != resolved.get(n)}


def _resolved(settings: Mapping[str, Any], single_cell: bool, genes: int) -> dict[str, float]:
    """The threshold, if it was left to the data. Version 1 recorded only the value in effect."""
    usual = 1 / genes if settings["measure"] == "partial" else 0.1 if single_cell else 0.2
    return {"threshold": usual} if settings["threshold"] == usual else {}


def _methods(kind: str, version: int, settings: Mapping[str, Any]) -> Sequence[Decision]:
    if kind == "trait_tests":
        design = [f"{n} {settings[n]}" for n in ("adjust", "where", "subject") if settings[n]]
        text = (
            "Scores were tested against sample traits by least squares (correlation, t-test or "
            f"analysis of variance){', with ' * bool(design)}{'; '.join(design)}, and p-values "
            "were corrected by Benjamini and Hochberg's method over each table."
        )
        return [Decision("traits", methods=text)]
    if kind == "enrichment":
        files = [*settings["gene_sets"], settings["obo"], settings["annotations"]]
        sources = [file_name(file) for file in files if file]
        sources += [f"the Gene Ontology for {settings['organism']}"] * bool(settings["organism"])
        text = (
            "The sets were tested for over-representation of gene sets of {} to {} analysed genes, "
            "from {}, by the hypergeometric test with Benjamini-Hochberg correction."
        )
        return [
            Decision("enrichment", methods=text.format(*settings["term_size"], listed(sources)))
        ] * bool(sources)
    scores = (
        "its first principal component. Submodules and programs were not sought."
        if version == 1
        else "the mean of its standardised genes. Submodules are tight branches of an "
        "average-linkage tree along the edges. Programs are the factors rotated to rest on few "
        "genes, and their activities are least-squares scores."
    )
    text = (
        f"Genes were joined where their {'absolute ' * settings['unsigned']}"
        f"{MEASURES[settings['measure']]} probably exceeds {settings['threshold']:g} (Bayesian "
        f"false discovery rate {settings['fdr']:g}). Modules of at least {settings['min_size']} "
        f"genes were found by Leiden clustering (resolution {settings['resolution']:g}). A "
        f"module's eigengene is {scores}"
    )
    return [Decision("modules", methods=text)]


def trait_tests_1(table: pd.DataFrame, about: Mapping[str, Any]) -> pd.DataFrame:
    """Version 1 had only tests of independent samples, and did not store their strength."""
    is_contrast = table["test"] == "contrast"
    terms = is_contrast.groupby([table.iloc[:, 0], table["trait"]]).transform("sum").clip(lower=1)
    free = table["n"] - (about["n_samples"] - about["dof"])
    strength = (1 - (1 - table["effect"] ** 2) * free / (free - terms)).clip(lower=0)
    return table.assign(
        design="independent", samples=table["n"], strength=strength.mask(is_contrast)
    )


def record(found: dict[str, Any]) -> dict[str, Any]:
    """run.json. Earlier ones did not list each stage's options, or what was left to the data."""
    if not isinstance(settings := found.get("settings", {}), dict):
        raise ValueError("its settings are not a table")
    if "resolved" not in found and "data" in found and "threshold" in settings:
        data = found["data"]
        found = found | {"resolved": _resolved(settings, data["single_cell"], data["genes"])}
    if "options" not in found and ("pending" in found or "fdr" in settings) and "data" in found:
        last, resolved = found.get("pending", settings), found.get("resolved", {})
        names = {"network": "network", "trait_tests": "traits", "enrichment": "enrich"}
        options = {
            n: _SETTINGS[k].select(_asked(k, last, resolved)).changed() for k, n in names.items()
        }
        found = found | {"options": as_json(options)}
    if "options" not in found and "runs" in found:
        found = found | {"options": as_json(_of_several_runs(settings, len(found["runs"])))}
    return found


def _of_several_runs(settings: Mapping[str, Any], runs: int) -> dict[str, dict[str, Any]]:
    """The options of a comparison or a consensus, which recorded only the values in effect."""
    if "permutations" in settings:
        return {"compare": CompareSettings.select(settings).changed()}
    own = NetworkSettings.select(settings).changed() | EnrichSettings.select(settings).changed()
    own |= {"quorum": settings["quorum"]} if settings.get("quorum", runs) < runs else {}
    return {"consensus": own}


def options_of_levels(
    out: Path, key: list[str], options: Mapping[str, Any], overwrite: bool
) -> dict[str, Any]:
    """Those for the runs of `--by`. Earlier ones were fitted on one list of genes, and keep it."""
    path = out / ".levels.json"
    if overwrite:
        path.unlink(missing_ok=True)
    if not path.exists() or (plan := json.loads(path.read_bytes()))["key"] != key:
        return dict(options)
    return {n: v for n, v in options.items() if n != "top_genes"} | {"genes": tuple(plan["genes"])}
