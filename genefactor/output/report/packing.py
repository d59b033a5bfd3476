"""Data for a page's scripts, as compact JSON. `scripts/data.js` unpacks it."""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd

_STEPS = 20_000  # between correlations of 0 and 1; as in data.js


class Packed(str):
    """JSON that is safe within a script element."""


def packed(value: Any) -> Packed:
    """Arrays arrive as flat typed arrays, and a DataFrame as a list of rows."""
    if isinstance(value, Packed):
        return value
    text = json.dumps(value, default=_pack, separators=(",", ":"), allow_nan=False)
    return Packed(text.replace("<", r"\u003c"))  # so that no name can end the element


def correlation_codes(values: np.ndarray) -> np.ndarray:
    """Two bytes for each correlation, from which any rounding to four decimals or fewer is exact.

    A code says between which steps the value lies. Rounding it here would round it twice.
    """
    return np.floor(np.asarray(values, np.float64) * _STEPS).astype(np.int16)


def _pack(value: pd.DataFrame | np.ndarray) -> dict[str, Any]:
    if isinstance(value, pd.DataFrame):
        return {"$rows": len(value), "columns": [[n, _column(c)] for n, c in value.items()]}
    if value.dtype.kind == "b" or (value.dtype.kind in "iu" and value.itemsize > 2):
        value = value.astype(_narrowest(value))
    little = value.astype(value.dtype.newbyteorder("<"))
    kind = f"{value.dtype.name.capitalize()}Array"
    return {"$typed": kind, "base64": base64.b64encode(little.tobytes()).decode()}


def _narrowest(integers: np.ndarray) -> type:
    low, high = integers.min(initial=0), integers.max(initial=0)
    kinds = (np.uint8, np.uint16, np.int16, np.int32)
    return next((k for k in kinds if np.iinfo(k).min <= low and high <= np.iinfo(k).max), float)


def _column(column: pd.Series) -> dict[str, Any]:
    """Text is stored once for each distinct value, and is empty if missing."""
    if pd.api.types.is_numeric_dtype(column):
        is_plain = isinstance(column.dtype, np.dtype)
        return {
            "values": column.to_numpy() if is_plain else column.to_numpy(float, na_value=np.nan)
        }
    codes, texts = pd.factorize(column)
    return {"texts": ["", *map(str, texts.tolist())], "values": codes + 1}
