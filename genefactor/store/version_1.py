"""Reading the provenance in stores of format version 1, which recorded every option's value."""

import json
from collections.abc import Mapping
from typing import Any

from genefactor.settings import EnrichSettings, NetworkSettings, PrepareSettings, TraitSettings
from genefactor.settings.network import resolved_in_version_1
from genefactor.store.provenance import Provenance, as_json, key_of

_PREPARE_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(["layer", "samples", "genes_in", "top_genes", "genes", "groups"]),
    **dict.fromkeys(["covariate", "keep", "exclude", "aggregate"], ()),
    **{"normalize": "auto", "remove_pcs": 0, "seed": 0},
}


def prepare_key(requested: Mapping[str, Any]) -> str:
    """The key that version 1 gave these options and inputs. It is its only trace of the inputs."""
    return key_of({**_PREPARE_DEFAULTS, **requested})


def prepare_provenance(stamp: str) -> Provenance:
    """From the `stamp` of expression.zarr."""
    found = json.loads(stamp)
    return Provenance(found["key"], 1, as_json(PrepareSettings(**found["settings"]).changed()))


def stage_attributes(
    kind: str, recorded: Mapping[str, Any], about: Mapping[str, Any]
) -> tuple[Provenance, list[str], list[str]]:
    """The provenance, decisions and warnings of the network, its trait tests or its enrichment.

    The first two shared one record. `about` is that of the prepared matrix.
    """
    settings, decisions, warnings = (recorded[n] for n in ("settings", "decisions", "warnings"))
    if kind == "enrichment":
        options = as_json(EnrichSettings.select(settings).changed())
        return Provenance("", 1, options), decisions, warnings
    # The network's decisions came first: its edges, its modules and, for `split`, the partition.
    own_decisions = 2 + sum(text.startswith("With rho = ") for text in decisions)
    own_warnings = sum("follow the partition. With rho = " in text for text in warnings)
    if kind != "network":
        options = as_json(TraitSettings.select(settings).changed())
        return Provenance("", 1, options), decisions[own_decisions:], warnings[own_warnings:]
    resolved = resolved_in_version_1(settings, about["single_cell"], about["bounds"][-1])
    options = NetworkSettings.select(settings | dict.fromkeys(resolved)).changed()
    provenance = Provenance("", 1, options, {"fit": recorded["stamp"]}, resolved)
    return provenance, decisions[:own_decisions], warnings[:own_warnings]
