"""The types in the public functions' signatures."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from anndata import AnnData
    from pandas import DataFrame

Location: TypeAlias = str | os.PathLike[str]
Locations: TypeAlias = Location | Iterable[Location]
Names: TypeAlias = str | Iterable[str]
Conditions: TypeAlias = Names | Mapping[str, object]
Data: TypeAlias = "Location | AnnData | DataFrame"
