"""How a stage's result was made: the one record that decides whether it can be reused."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from genefactor.progress import Said, as_records, as_told
from genefactor.settings import Settings


@dataclass(frozen=True)
class Provenance:
    """Defaults are left out, so that a new option makes no stored result stale."""

    key: str  # a hash of the options and the inputs
    method: int  # the stage's version, raised when the same request gives other results
    options: dict[str, Any]  # as requested, where they differ from the default
    inputs: dict[str, Any] = field(default_factory=dict)  # a key for each thing it was made from
    resolved: dict[str, Any] = field(default_factory=dict)  # for options left to the data

    def matches(self, wanted: "Provenance") -> bool:
        """Whether the result with this record is the one wanted."""
        return (self.key, self.method) == (wanted.key, wanted.method)

    def settings(self, kind: type[Settings]) -> dict[str, Any]:
        """Every option's value in effect."""
        values = as_json(asdict(kind.select(self.options))) | self.resolved
        return {name: values[name] for name in kind.options(alone=False)}


def request(
    method: int,
    options: Mapping[str, Any],
    inputs: Mapping[str, Any],
    resolved: Mapping[str, Any] | None = None,
) -> Provenance:
    """The record of a result yet to be made.

    An input that bears an option's name stands for it in the key: a file counts by its content.
    """
    options, inputs = as_json(options), as_json(inputs)
    return Provenance(key_of({**options, **inputs}), method, options, inputs, dict(resolved or {}))


def key_of(*ingredients: Any) -> str:
    """A hash of whatever a result depends on."""
    return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()


def as_json(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values as they come back from a store."""
    return json.loads(json.dumps(values))


def said(decisions: Iterable[Said], warnings: Iterable[str]) -> dict[str, list[Any]]:
    """The attributes in which a store keeps what its stage said."""
    records = as_records(decisions)
    return {
        "decisions": as_told(records),
        "records": list(map(asdict, records)),
        "warnings": list(warnings),
    }
